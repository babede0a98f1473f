"""The entry point of a standing site's worker process. Its arguments are the site's file and a log format."""

import asyncio
import logging
import os
import signal
import sys
from pathlib import Path

from dnadmm_cli import logs


def main(path: str, log_format: str) -> None:
    # A service manager signals every process of a site, but it is for the site to stop its worker.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    logs.configure(logs.LogFormat(log_format))
    from agent_service.standing.site_file import SiteFile
    from agent_service.standing.worker import StudyWorker
    from dnadmm.base.ending import Exit
    from dnadmm.base.errors import InputError

    async def serve() -> None:
        await StudyWorker(SiteFile(Path(path))).serve()
        os._exit(0)  # without waiting for threads that are still at work

    try:
        asyncio.run(serve())
    except InputError as error:
        logging.getLogger("dnadmm").error("%s", error)
        os._exit(Exit.BAD_INPUT)


if __name__ == "__main__":
    main(*sys.argv[1:])
