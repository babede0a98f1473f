"""The process in which a standing site reads rows and runs agents, so that neither can take the site down.

The site sends orders to its standard input, one on each line: `read ID`, and then `go` or `drop`. The worker
replies `ready` once it has read the rows, `ended` once the outcome is stored, and `idle` when it can take
another study. If the proxy refuses the site's password, it replies `password refused`, so that the site and
later workers do not send that password again.

It stays for the next study, with its libraries loaded, unless this one has left a thread at work or has
taken much memory. `Approvals` waits for the disk, so the event loop calls it in a thread.
"""

import asyncio
import logging
import os
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from agent_service.service import AgentService, Outcome, failed_outcome
from agent_service.standing.approvals import Approvals, PreparedStudy
from agent_service.standing.site_file import SiteConfig, SiteFile
from agent_service.standing.study_store import StudyRecord
from agent_service.threads import in_thread, is_work_left
from dnadmm.analyses.runner import SiteTask
from dnadmm.base import machine
from dnadmm.base.ending import Status
from dnadmm.base.errors import InputError, StorageError, public_error
from dnadmm.base.names import listing
from dnadmm.data import readers
from dnadmm.net.consortium.sealing import seal
from dnadmm.net.wire.messages import Finish, Ready
from dnadmm.net.wire.standing import ANSWERS
from dnadmm.study import Study

# Orders
READ = "read"
GO = "go"
DROP = "drop"
# Replies
READY = "ready"
ENDED = "ended"
IDLE = "idle"
PASSWORD_REFUSED = "password refused"

STOP_TIMEOUT = 3.0  # seconds that an agent has to stop in

# A study would import these on first use. Loading them up front spares the first study the wait.
_PRELOADED = (
    "dnadmm.data.readers.file_formats.detection",
    "dnadmm.protocol.masked_summing",
    "scipy.special",
    "scipy.linalg",
)
_MAX_MEMORY_GROWTH = 128 * 2**20  # bytes, since a process seldom gives memory back

log = logging.getLogger("dnadmm")


class StudyWorker:
    def __init__(self, file: SiteFile) -> None:
        self._file = file
        self._orders: asyncio.Queue[str] = asyncio.Queue()
        self._approvals: Approvals | None = None  # those of the last study
        self._must_exit = False

    async def serve(self) -> None:
        """Take one study after another, and return when this process should exit."""
        threading.Thread(target=self._read_orders, args=[asyncio.get_running_loop()], daemon=True).start()
        for name in _PRELOADED:
            import_module(name)
        _warn_of_absent_columns(self._file.last_good)
        memory_limit = machine.peak_memory() + _MAX_MEMORY_GROWTH
        while not (self._must_exit or is_work_left() or machine.peak_memory() > memory_limit):
            _reply(IDLE)
            study_id = await self._wait_for_study()
            if study_id is None:
                return
            await self._take_study(study_id)

    def _read_orders(self, loop: asyncio.AbstractEventLoop) -> NoReturn:
        """Pass each line of standard input to the event loop, and end the process soon after the last.

        The input ends when the site does, even if the site was killed.
        """
        with suppress(RuntimeError):  # the loop has closed
            for line in sys.stdin:
                loop.call_soon_threadsafe(self._orders.put_nowait, line.strip())
            self._must_exit = True
            loop.call_soon_threadsafe(self._orders.put_nowait, DROP)
        time.sleep(STOP_TIMEOUT)
        os._exit(0)

    async def _wait_for_study(self) -> str | None:
        """Return the id in the next `read` order, or None if the site has gone. Skip any other order."""
        while True:
            order = await self._orders.get()
            if order.startswith(READ):
                return order.split()[1]
            if self._must_exit:
                return None

    async def _take_study(self, study_id: str) -> None:
        """Read the study's rows, wait for `go`, and run it, unless it is dropped, held or refused."""
        try:
            site = self._file.current()
        except InputError:  # which the site logs
            self._must_exit = True
            return
        approvals = await asyncio.to_thread(self._approvals_for, site)
        record = await asyncio.to_thread(approvals.get_unfinished, study_id)
        if record is None:
            return
        next_order = asyncio.create_task(self._orders.get())
        try:
            prepared = await _prepare_unless_dropped(approvals, record, next_order)
            if prepared is None:
                return
            if not await asyncio.to_thread(approvals.may_proceed, study_id, prepared):
                return
            _reply(READY)
            # If the site's file has changed since the rows were read, the site has them read again.
            if await next_order != GO or not self._is_current(site):
                return
            if await asyncio.to_thread(approvals.begin, study_id, prepared):
                await self._run_agent(approvals, record, prepared)
        except Exception as error:
            outcome = failed_outcome(site.settings.name, error)
            _log_error(study_id, outcome)
            await asyncio.to_thread(approvals.fail, study_id, outcome.ending)
        finally:
            next_order.cancel()

    def _approvals_for(self, site: SiteConfig) -> Approvals:
        if self._approvals is None or not self._approvals.is_reusable_for(site):
            self._approvals = Approvals(site)
        return self._approvals

    def _is_current(self, site: SiteConfig) -> bool:
        """Say whether the site's file is unchanged since `site` was read from it."""
        with suppress(InputError):
            return self._file.current() is site
        return False

    async def _run_agent(self, approvals: Approvals, record: StudyRecord, prepared: PreparedStudy) -> None:
        """Run the study with the same agent as a one-off run has, and store its outcome."""
        site = approvals.site
        drop_order = asyncio.create_task(self._orders.get())
        storage_errors: list[InputError] = []

        def task_for(study: Study) -> tuple[SiteTask, Ready]:
            if study != prepared.submission.study:
                raise public_error("the coordinator's study is not the one that the analyst signed")
            return prepared.task, prepared.ready

        def on_outcome(outcome: Outcome) -> None:
            try:
                _store_outcome(approvals, record, outcome, was_dropped=drop_order.done())
            except InputError as error:
                # It is raised later, so that the neighbours still get the model, and can hand it in.
                storage_errors.append(error)
            _reply(ENDED)

        settings = site.settings_for(record.id)
        policy = prepared.terms.table.policy
        agent = AgentService(
            settings, task_for, limits=policy.on_studies | policy.on_rows, on_outcome=on_outcome
        )
        drop_order.add_done_callback(lambda _: agent.stop())
        try:
            _log_error(record.id, await agent.run())
            if storage_errors:
                raise storage_errors[0]
        finally:
            drop_order.cancel()
            proxy = settings.transport.proxy
            if proxy and proxy.refused_password and self._is_current(site):
                _reply(PASSWORD_REFUSED)
            with suppress(OSError):
                (site.out / record.id).rmdir()  # only if it is empty


async def _prepare_unless_dropped(
    approvals: Approvals, record: StudyRecord, next_order: asyncio.Task[str]
) -> PreparedStudy | None:
    """Read the study's rows. Return None if an order comes first, or if the site refuses the study."""
    reading = asyncio.create_task(in_thread(lambda: approvals.prepare(record)))
    either: list[asyncio.Task[Any]] = [reading, next_order]
    await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
    if not reading.done():
        reading.cancel()
        return None
    try:
        return reading.result()
    except StorageError:
        raise  # the study fails, since a refusal would say that the study is at fault
    except InputError as error:
        await asyncio.to_thread(approvals.refuse, record.id, error)
        return None


def _store_outcome(approvals: Approvals, record: StudyRecord, outcome: Outcome, was_dropped: bool) -> None:
    """Store how the study ended, with its result sealed for the analyst if it has one.

    A study that stopped because it was dropped is left unfinished, since it may be taken up again.
    """
    if model := outcome.answer:
        approvals.end(record.id, Finish.of(model), seal(ANSWERS.encode(model), record.signed))
    elif not (was_dropped and outcome.ending.status is Status.STOPPED):
        approvals.end(record.id, Finish(outcome.ending))


def _warn_of_absent_columns(site: SiteConfig) -> None:
    """Log the offered columns that a table's file lacks, so that no analyst is the first to find a typo."""
    for name, terms in site.tables.items():
        table = terms.table
        if not isinstance(table.data, Path):
            continue
        with suppress(InputError, OSError):  # a file that cannot be read is reported when a study needs it
            if absent := readers.lacking(table.data, table.reading, table.columns or ()):
                log.warning("table %s offers %s, which %s does not have", name, listing(absent), table.data)


def _log_error(study_id: str, outcome: Outcome) -> None:
    """Log the outcome's error, if it has one, and with a traceback unless bad input caused it."""
    if error := outcome.error:
        log.error("study %s: %s", study_id, error, exc_info=None if isinstance(error, InputError) else error)


def _reply(word: str) -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), f"{word}\n".encode())
