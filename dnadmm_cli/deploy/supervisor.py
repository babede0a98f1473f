"""Process 1 under Compose: it runs `dnadmm` with its arguments, and again after a crash.

Docker's `on-failure` cannot tell a crash from exit 2, 3 or 4. Those are verdicts, and a restart would only
bury them under a refusal to join a run that is over.
"""

import signal
import subprocess
import sys
import time
from collections.abc import Sequence

from dnadmm.ending import Exit

RESTARTS = 5  # in a row
_RECOVERED_AFTER = 600.0  # seconds of life, after which earlier crashes no longer count


def supervise(command: Sequence[str], pause: float = 1.0) -> int:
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
        if stopping or status in tuple(Exit) or crashes > RESTARTS:
            return status
        print(f"crashed with status {status}: restart {crashes} of {RESTARTS}", file=sys.stderr, flush=True)
        time.sleep(pause)
    return Exit.NOT_CONVERGED


if __name__ == "__main__":
    sys.exit(supervise([sys.executable, "-m", "dnadmm_cli", *sys.argv[1:]]))
