"""Start the `dnadmm` command.

This module imports little at the top, because `multiprocessing` loads it again in every agent's process.
"""

import os
import signal
import sys


def main() -> None:
    # The core of gRPC would otherwise log every failed handshake.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    try:
        from dnadmm.base.machine import processors

        # BLAS knows nothing of a container's quota, and would start a thread for each processor of the host.
        allowed = processors()
        if allowed < (os.cpu_count() or 1):
            os.environ.setdefault("OMP_NUM_THREADS", str(allowed))
        from dnadmm_cli.app import launch

        launch()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)  # as a shell reports Ctrl-C


if __name__ == "__main__":
    main()
