"""The entry point of a practice consortium's coordinator and of each of its sites.

It runs `dnadmm` with its arguments until its input ends, which happens even if `dnadmm practice` is killed.
"""

import os
import signal
import threading
import time

from dnadmm_cli.__main__ import main
from dnadmm_cli.practice.process import STOP_TIMEOUT


def _stop_when_input_ends() -> None:
    while os.read(0, 1):
        pass
    signal.raise_signal(signal.SIGTERM)
    time.sleep(STOP_TIMEOUT)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_stop_when_input_ends, daemon=True).start()
    main()
