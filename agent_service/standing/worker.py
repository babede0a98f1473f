"""The process in which a standing site reads rows and runs agents, so that neither can take the site down.

It is told `read ID`, and then `go` or `drop`, a line at a time. It answers `ready` once it has read the rows,
`ended` once the ledger has the outcome, and `idle`. If the proxy refuses the site's password, it says
`password refused`, so that the site and later workers do not send it again.

It stays for the next study, with its libraries loaded, unless this one has left a thread at work or has
taken much memory.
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

from agent_service.service import AgentService, Outcome, failure
from agent_service.standing.approvals import Approvals, PreparedStudy
from agent_service.standing.site_file import SiteConfig, SiteFile
from agent_service.standing.study_store import StudyRecord
from agent_service.threads import in_thread, is_work_left
from dnadmm.base import machine
from dnadmm.base.ending import Status
from dnadmm.base.errors import InputError, StorageError, public_error
from dnadmm.base.names import listing
from dnadmm.data import readers
from dnadmm.net.consortium.sealing import seal
from dnadmm.net.wire.messages import Finish, Ready
from dnadmm.net.wire.standing import ANSWERS
from dnadmm.protocol.agent import Task
from dnadmm.study import Study

READ, GO, DROP = "read", "go", "drop"
READY, ENDED, IDLE = "ready", "ended", "idle"
PASSWORD_REFUSED = "password refused"
PARTING = 3.0  # seconds that an agent has to stop in

_LOADED_LATE = ("dnadmm.data.readers.formats", "dnadmm.protocol.masking", "scipy.special", "scipy.linalg")
_MOST_GROWTH = 128 * 2**20  # bytes, since a process seldom gives memory back

log = logging.getLogger("dnadmm")


class StudyWorker:
    def __init__(self, file: SiteFile) -> None:
        self._file, self._orders, self._must_end = file, asyncio.Queue[str](), False

    async def serve(self) -> None:
        threading.Thread(target=self._listen, args=[asyncio.get_running_loop()], daemon=True).start()
        for name in _LOADED_LATE:
            import_module(name)
        _warn_of_absent_columns(self._file.last_good)
        most = machine.peak_memory() + _MOST_GROWTH
        while not (self._must_end or is_work_left() or machine.peak_memory() > most):
            _say(IDLE)
            while not (order := await self._orders.get()).startswith(READ):
                if self._must_end:
                    return
            await self._take(order.split()[1])

    def _listen(self, loop: asyncio.AbstractEventLoop) -> NoReturn:
        """The lines end when the site does, even if it was killed."""
        with suppress(RuntimeError):  # the loop has closed
            for line in sys.stdin:
                loop.call_soon_threadsafe(self._orders.put_nowait, line.strip())
            self._must_end = True
            loop.call_soon_threadsafe(self._orders.put_nowait, DROP)
        time.sleep(PARTING)
        os._exit(0)

    async def _take(self, study_id: str) -> None:
        """The desk waits for the disk, so every call to it is made in a thread."""
        try:
            site = self._file.current()
        except InputError:  # which the site logs
            self._must_end = True
            return
        approvals = await asyncio.to_thread(Approvals, site)
        if not (record := await asyncio.to_thread(approvals.get_unfinished, study_id)):
            return
        order = asyncio.create_task(self._orders.get())
        try:
            if not (prepared := await _read(approvals, record, order)):
                return
            if not await asyncio.to_thread(approvals.may_proceed, study_id, prepared):
                return
            _say(READY)
            is_wanted = await order == GO and self._is_current(approvals)
            if is_wanted and await asyncio.to_thread(approvals.begin, study_id, prepared):
                await self._run(approvals, record, prepared)
        except Exception as error:
            outcome = _logged(study_id, failure(site.settings.name, error))
            await asyncio.to_thread(approvals.fail, study_id, outcome.ending)
        finally:
            order.cancel()

    def _is_current(self, approvals: Approvals) -> bool:
        """If the site's file has changed since the rows were read, they are read again."""
        with suppress(InputError):
            return self._file.current() is approvals.site
        return False

    async def _run(self, approvals: Approvals, record: StudyRecord, prepared: PreparedStudy) -> None:
        """With the agent of a one-off run."""
        study_id, policy = record.id, prepared.terms.table.policy
        order, unstored = asyncio.create_task(self._orders.get()), list[InputError]()

        def prepare(study: Study) -> tuple[Task, Ready]:
            if study != prepared.submission.study:
                raise public_error("the coordinator's study is not the one that the analyst signed")
            return prepared.task, prepared.ready

        def conclude(outcome: Outcome) -> None:
            try:
                if model := outcome.model:
                    approvals.end(study_id, Finish.of(model), seal(ANSWERS.encode(model), record.signed))
                # One that was told to stop may be taken up again.
                elif not (outcome.ending.status is Status.STOPPED and order.done()):
                    approvals.end(study_id, Finish(outcome.ending))
            except InputError as error:  # the neighbours still get the model, and can hand it in
                unstored.append(error)
            _say(ENDED)

        settings, limits = approvals.site.settings_for(study_id), policy.on_studies | policy.on_rows
        service = AgentService(settings, prepare, limits=limits, on_outcome=conclude)
        order.add_done_callback(lambda _: service.stop())
        try:
            _logged(study_id, await service.run())
            if unstored:
                raise unstored[0]
        finally:
            order.cancel()
            if (proxy := settings.transport.proxy) and proxy.refused_password and self._is_current(approvals):
                _say(PASSWORD_REFUSED)
            with suppress(OSError):
                (approvals.site.out / study_id).rmdir()  # if it is empty


async def _read(approvals: Approvals, record: StudyRecord, order: asyncio.Task[str]) -> PreparedStudy | None:
    work = asyncio.create_task(in_thread(lambda: approvals.prepare(record)))
    either: list[asyncio.Task[Any]] = [work, order]
    await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
    if not work.done():
        work.cancel()
        return None
    try:
        return work.result()
    except StorageError:
        raise  # the study fails, since a refusal would say that it is at fault
    except InputError as error:
        await asyncio.to_thread(approvals.refuse, record.id, error)
        return None


def _warn_of_absent_columns(site: SiteConfig) -> None:
    """Or an analyst would be the first to find a misspelt one."""
    for name, terms in site.tables.items():
        table = terms.table
        with suppress(InputError, OSError):  # a file that cannot be read is reported when a study needs it
            if isinstance(table.data, Path) and (
                absent := readers.lacking(table.data, table.reading, table.columns or ())
            ):
                log.warning("table %s offers %s, which %s does not have", name, listing(absent), table.data)


def _logged(study_id: str, outcome: Outcome) -> Outcome:
    if error := outcome.error:
        log.error("study %s: %s", study_id, error, exc_info=None if isinstance(error, InputError) else error)
    return outcome


def _say(word: str) -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), f"{word}\n".encode())
