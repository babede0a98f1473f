"""Run one agent of a local run, in its own process. It pipes its warnings and outcome to the launcher."""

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


class _PipeHandler(logging.Handler):
    """This handler sends the text of each warning and error to the launcher, which logs it."""

    def __init__(self, pipe: Connection) -> None:
        super().__init__(logging.WARNING)
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self._pipe.send(record.getMessage())


def main(settings: AgentSettings, table: SiteTable, pipe: Connection) -> None:
    """Take part in the run, and send the outcome. An unforeseen error is printed here and is not sent."""
    logging.getLogger("dnadmm").addHandler(_PipeHandler(pipe))
    outcome = asyncio.run(_serve(settings, table))
    if outcome.error and not isinstance(outcome.error, InputError):
        traceback.print_exception(outcome.error)
        outcome = replace(outcome, error=None)
    pipe.send(outcome)


async def _serve(settings: AgentSettings, table: SiteTable) -> Outcome:
    if launcher := multiprocessing.parent_process():
        # Exit as soon as the launcher is gone, even if it was killed and could not stop its agents.
        asyncio.get_running_loop().add_reader(launcher.sentinel, os._exit, 1)
    return await AgentService(settings, table.prepare, table.precheck).run()
