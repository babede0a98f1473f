"""Process 1 of a container: it runs `dnadmm` with its arguments, and tells a verdict from an accident.

Under Compose it starts the command again after a crash. Docker's `on-failure` cannot tell a crash from exit
2, 3 or 4. Those are verdicts, and a restart would only bury them under a refusal to join a run that is over.

In a Kubernetes Job the platform does the restarting, by the exit status. An agent that is stopped exits with
3, as one that has run out of rounds does, and neither a deleted pod nor a liveness kill is marked as a
disruption. So there a stop is reported as death by the signal.
"""

import signal
import subprocess
import sys
import time
from collections.abc import Sequence

from dnadmm.base.ending import Exit

JOB = "--job"  # before the command's arguments
RESTARTS = 5  # in a row
_TERMINATED = 128 + signal.SIGTERM
_RECOVERED_AFTER = 600.0  # seconds of life, after which earlier crashes no longer count


def supervise(command: Sequence[str], pause: float = 1.0, in_job: bool = False) -> int:
    """The command's last exit status, with death by a signal counted as a shell does."""
    child: subprocess.Popen[bytes] | None = None
    stopping, crashes = False, 0

    def stop(*_: object) -> None:
        nonlocal stopping
        stopping = True
        if child:
            child.terminate()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    while not stopping:
        began, child = time.monotonic(), subprocess.Popen(command)
        if stopping:  # the signal came while it was being started
            child.terminate()
        status = child.wait()
        status = 128 - status if status < 0 else status
        crashes = 1 if time.monotonic() > began + _RECOVERED_AFTER else crashes + 1
        if in_job:
            return _TERMINATED if stopping and status == Exit.NOT_CONVERGED else status
        if stopping or status in tuple(Exit) or crashes > RESTARTS:
            return status
        print(f"crashed with status {status}: restart {crashes} of {RESTARTS}", file=sys.stderr, flush=True)
        time.sleep(pause)
    return _TERMINATED if in_job else Exit.NOT_CONVERGED


if __name__ == "__main__":
    job = sys.argv[1:2] == [JOB]
    sys.exit(supervise([sys.executable, "-m", "dnadmm_cli", *sys.argv[1 + job :]], in_job=job))
