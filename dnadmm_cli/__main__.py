"""The entry point. It imports nothing up front, because `multiprocessing` loads it again in every agent."""

import os
import sys


def main() -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # its core would log every failed handshake
    try:
        from dnadmm.base.machine import processors

        if (allowed := processors()) < (os.cpu_count() or 1):  # BLAS knows nothing of a container's quota
            os.environ.setdefault("OMP_NUM_THREADS", str(allowed))
        from dnadmm_cli.app import launch

        launch()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
