"""What one agent process of a local run does. Its warnings and its outcome go up a pipe to the launcher."""

import asyncio
import logging
import multiprocessing
import os
import traceback
from dataclasses import replace
from multiprocessing.connection import Connection

from agent_service.service import AgentService, Outcome
from agent_service.settings import AgentSettings
from agent_service.table import SiteTable
from dnadmm.base.errors import InputError


class _Upwards(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__(logging.WARNING)
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self._pipe.send(record.getMessage())


def main(settings: AgentSettings, table: SiteTable, pipe: Connection) -> None:
    logging.getLogger("dnadmm").addHandler(_Upwards(pipe))
    outcome = asyncio.run(_serve(settings, table))
    if outcome.error and not isinstance(outcome.error, InputError):
        traceback.print_exception(outcome.error)
        outcome = replace(outcome, error=None)
    pipe.send(outcome)


async def _serve(settings: AgentSettings, table: SiteTable) -> Outcome:
    if launcher := multiprocessing.parent_process():
        asyncio.get_running_loop().add_reader(launcher.sentinel, os._exit, 1)  # even if it was killed
    return await AgentService(settings, table.prepare, table.precheck).run()
