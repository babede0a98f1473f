"""Runs `dnadmm` with its arguments until its input ends, which it does even if the starter is killed."""

import os
import signal
import threading
import time

from dnadmm_cli.__main__ import main

PARTING = 10.0  # seconds that the command has to stop in


def _stop_with_the_starter() -> None:
    while os.read(0, 1):
        pass
    signal.raise_signal(signal.SIGTERM)
    time.sleep(PARTING)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_the_starter, daemon=True).start()
    main()
