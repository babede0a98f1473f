"""Run `dnadmm` as the child of a container's first process, and tell the end of a run from a crash.

Under Compose this starts the command again after a crash. Docker's `on-failure` cannot tell a crash from exit
status 2, 3 or 4. Those say how the run ended, and a restart would only bury them under a refusal to join a
run that is over.

In a Kubernetes Job the platform does the restarting, by the exit status. An agent that is stopped exits with
3, as one that has run out of rounds does, and neither a deleted pod nor a liveness kill is marked as a
disruption. So there a stop is reported as death by the signal, which the Job retries.
"""

import signal
import subprocess
import sys
import time
from collections.abc import Sequence

from dnadmm.base.ending import Exit

JOB_FLAG = "--job"  # before the command's arguments
MAX_RESTARTS = 5  # in a row
_SIGNAL_BASE = 128  # a shell reports death by a signal as this plus the signal's number
_TERMINATED = _SIGNAL_BASE + signal.SIGTERM
_RECOVERED_AFTER = 600.0  # seconds of life, after which earlier crashes no longer count


def supervise(command: Sequence[str], pause: float = 1.0, in_job: bool = False) -> int:
    """Run the command, again after each crash, and return its last exit status as a shell would report it.

    `pause` is the seconds before a restart. With `in_job` the command runs only once. SIGINT and SIGTERM
    terminate the command, and it is then not restarted.
    """
    child: subprocess.Popen[bytes] | None = None
    stopping = False
    crashes = 0

    def stop(*_: object) -> None:
        nonlocal stopping
        stopping = True
        if child:
            child.terminate()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    while not stopping:
        began = time.monotonic()
        child = subprocess.Popen(command)
        if stopping:  # the signal came while it was being started
            child.terminate()
        status = child.wait()
        if status < 0:  # Python reports death by a signal as minus its number
            status = _SIGNAL_BASE - status
        if in_job:
            return _TERMINATED if stopping and status == Exit.NOT_CONVERGED else status
        crashes = 1 if time.monotonic() > began + _RECOVERED_AFTER else crashes + 1
        run_is_over = status in tuple(Exit)
        if stopping or run_is_over or crashes > MAX_RESTARTS:
            return status
        print(
            f"crashed with status {status}: restart {crashes} of {MAX_RESTARTS}", file=sys.stderr, flush=True
        )
        time.sleep(pause)
    return _TERMINATED if in_job else Exit.NOT_CONVERGED


if __name__ == "__main__":
    is_job = sys.argv[1:2] == [JOB_FLAG]
    arguments = sys.argv[2:] if is_job else sys.argv[1:]
    sys.exit(supervise([sys.executable, "-m", "dnadmm_cli", *arguments], in_job=is_job))
