"""Which studies are open, and whose turn it is. A site takes part in one at a time.

A study is on disk before it is acknowledged, before its agents start, and before its sites may forget it.
Changes wait for the disk one at a time. Meanwhile sites are heard, and questions are answered from the queue
as it was.
"""

import asyncio
import logging
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from coordinator.board import Board
from coordinator.session import Session
from coordinator.standing.archive import Archive
from coordinator.standing.queued_study import COORDINATOR_ITSELF, QueuedStudy, title_of
from dnadmm.base.ending import Ending, Status
from dnadmm.base.errors import InputError, public_error
from dnadmm.base.limits import MAX_QUEUE, MAX_QUEUE_EACH, MAX_SUBMISSIONS
from dnadmm.base.names import abridged, listing
from dnadmm.net.consortium.members import Consortium
from dnadmm.net.consortium.submission import Signed, check_standing
from dnadmm.net.wire.refusals import Refusals
from dnadmm.net.wire.standing import Entry, Stage, Studies, StudyStatus, Update
from dnadmm.study import Study

MOST_LISTED = 1_000

_MINUTE = 60.0

_Result = TypeVar("_Result")

log = logging.getLogger("dnadmm")


class Queue:
    """What it raises for an analyst is an `InputError`, of which only `public` is for them."""

    def __init__(
        self, consortium: Consortium, archive: Archive, patience: float, on_change: Callable[[], object]
    ) -> None:
        """`patience` is the seconds to wait for a site that goes away as a study is to start."""
        self._consortium, self._archive, self._patience = consortium, archive, patience
        self._on_change, self._failures = on_change, Refusals()
        self._submitted: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MAX_SUBMISSIONS))
        self._served: dict[str, float] = {}  # when each analyst's last study started
        self._troubles: dict[str, str] = {}
        self._changing = asyncio.Lock()
        self.active: dict[str, QueuedStudy] = {}
        for entry, signed in archive.unfinished():
            board = archive.store.board(entry.id) or _board(entry.id, signed.read().study)
            self.active[entry.id] = queued = self._queued(entry, signed, board)
            queued.has_turn = queued.was_launched

    async def cancel_for_leavers(self) -> None:
        """Cancels the studies of members who are no longer in the consortium. This comes before serving."""
        members = {*self._consortium.agents, *self._consortium.analysts}
        for queued in self.active.values():
            if gone := {*queued.stored.sites, queued.stored.analyst} - members:
                await self._stop(queued, f"{listing(sorted(gone))} left the consortium")

    async def submit(self, analyst: str, signed: Signed) -> Entry:
        """The same submission again is the same study."""
        return await self._alone(partial(self._submit, analyst, signed))

    async def cancel(self, analyst: str, study_id: str) -> Entry:
        """A study that has its result is past cancelling."""
        return await self._alone(partial(self._cancel, analyst, study_id))

    async def advance(self) -> None:
        await self._alone(self._advance)

    async def _alone(self, change: Callable[[], Awaitable[_Result]]) -> _Result:
        """A change runs to its end even if its caller hangs up, or the disk and the queue would differ."""

        async def in_turn() -> _Result:
            async with self._changing:
                return await change()

        return await asyncio.shield(in_turn())

    async def _submit(self, analyst: str, signed: Signed) -> Entry:
        submission = signed.read()
        if submission.analyst != analyst:
            raise public_error(f"the study is in the name of {submission.analyst!r}, not of {analyst!r}")
        if known := await self._entries(1, analyst, signed.id):
            return known[0]
        self._check_study(study := submission.study)
        self._check_room(analyst)
        entry = Entry(
            signed.id, analyst, submission.table, title_of(study), study.agents, study.masked, time.time()
        )
        try:
            queued = self._queued(entry, signed, _board(entry.id, study))
        except InputError as error:
            raise public_error(str(error)) from None
        queued.board.note(f"{analyst} submitted study {entry.id}, on table {entry.table}")
        await self._archive.keep(entry, signed, queued.board)
        self.active[entry.id] = queued
        self._submitted[analyst].append(time.monotonic())
        self._on_change()
        return queued.entry

    async def _cancel(self, analyst: str, study_id: str) -> Entry:
        entry = await self.find(analyst, study_id)
        if (queued := self.active.get(entry.id)) and not (entry.ending or queued.sealed):
            await self._stop(queued, f"{analyst} cancelled the study")
            self._on_change()
            return queued.entry
        return entry

    async def find(self, analyst: str, beginning: str) -> Entry:
        """Another's study is as unknown as one that never was."""
        found = await self._entries(2, analyst, beginning.strip().lower())
        if len(found) != 1:
            fault = "several studies whose ids begin with" if found else "no study"
            raise public_error(f"{analyst} has {fault} {abridged(beginning)}: see `dnadmm studies`")
        return found[0]

    async def studies(self, analyst: str | None = None) -> Studies:
        """The latest, and all that are open."""
        listed = {entry.id: entry for entry in await self._entries(MOST_LISTED, analyst)}
        older = (queued.entry for queued in reversed(self.active.values()) if queued.stored.id not in listed)
        entries = (*listed.values(), *(entry for entry in older if analyst in (None, entry.analyst)))
        return Studies(entries, await self._archive.count(analyst))

    async def entry(self, study_id: str) -> Entry | None:
        """Whoever's it is, for the organiser."""
        return next(iter(await self._entries(1, None, study_id)), None)

    async def board(self, study_id: str) -> Board | None:
        return queued.board if (queued := self.active.get(study_id)) else await self._archive.board(study_id)

    async def update(self, entry: Entry) -> Update:
        """With the study's board, once there is something on it."""
        board = await self.board(entry.id) if entry.ending or entry.stage is Stage.RUNNING else None
        sealed = await self._archive.sealed(entry.id) if entry.ending else b""
        return Update(entry, board.model_dump_json(exclude={"model"}) if board else "", sealed)

    def absorb_report(self, name: str, stances: Iterable[StudyStatus], trouble: str = "") -> None:
        """All that the site has to say. One that has gone away has nothing."""
        self._troubles[name] = trouble
        by_id = {stance.id: stance for stance in stances}
        for study_id, queued in self.active.items():
            if name in queued.board.sites:
                queued.absorb_status(name, by_id.get(study_id))
        self._on_change()

    def tick(self) -> None:
        """Keeps the running studies going, which need not wait for a change of the queue."""
        for queued in self.active.values():
            if queued.was_launched:
                queued.session.tick(self._patience)

    async def _advance(self) -> None:
        try:
            await self._conclude()
            await self._take_turns()
        except InputError as error:
            self._failures.note(f"{error}. No study starts or ends until that is mended")
            self._troubles[COORDINATOR_ITSELF] = error.public
        else:
            self._troubles.pop(COORDINATOR_ITSELF, None)

    async def _conclude(self) -> None:
        for queued in list(self.active.values()):
            if not queued.stored.ending and (conclusion := queued.conclusion(self._patience)):
                await self._end(queued, *conclusion)
            if queued.is_done_with:
                await queued.session.save()
                del self.active[queued.stored.id]

    async def _take_turns(self) -> None:
        """Analysts take turns, and each one's studies go in order. A study that is due is not overtaken."""
        for queued in self.active.values():
            queued.has_turn = queued.was_launched or (queued.has_turn and queued.is_wanted)
        taken = {name for queued in self.active.values() if queued.has_turn for name in queued.stored.sites}
        due = (queued for queued in self.active.values() if not queued.has_turn and queued.is_wanted)
        for queued in sorted(due, key=lambda queued: self._served.get(queued.stored.analyst, 0.0)):
            queued.has_turn = taken.isdisjoint(queued.stored.sites)
            taken.update(queued.stored.sites)
        for queued in self.active.values():
            if queued.has_turn and not queued.was_launched and queued.is_ready:
                await self._keep(queued, replace(queued.stored, stage=Stage.RUNNING))
                self._served[queued.stored.analyst] = time.monotonic()

    async def _stop(self, queued: QueuedStudy, reason: str) -> None:
        await self._end(queued, Stage.CANCELLED, Ending(Status.STOPPED, reason))

    async def _end(self, queued: QueuedStudy, stage: Stage, ending: Ending) -> None:
        queued.decided = stage, ending
        if not queued.sealed:
            queued.session.end(ending)
        await self._keep(queued, replace(queued.stored, stage=stage, ending=ending, ended=time.time()))

    async def _keep(self, queued: QueuedStudy, entry: Entry) -> None:
        await self._archive.keep(entry, queued.signed, queued.board, queued.sealed)
        queued.stored = entry
        log.info("study %s of %s: %s", entry.id, entry.analyst, entry.status)

    def _queued(self, entry: Entry, signed: Signed, board: Board) -> QueuedStudy:
        session = Session(board, self._archive.store)
        session.on_finish = self._on_change
        return QueuedStudy(entry, signed, session, self._troubles)

    async def _entries(self, most: int, analyst: str | None, beginning: str | None = None) -> list[Entry]:
        """Gives stored entries as they are now. A job that leaves during the reading has the last word."""
        jobs = dict(self.active)
        stored = await self._archive.entries(most, analyst, beginning)
        jobs |= self.active
        return [queued.entry if (queued := jobs.get(entry.id)) else entry for entry in stored]

    def _check_study(self, study: Study) -> None:
        check_standing(study)
        sites, relay = self._consortium.agents, self._consortium.relay
        for name in sorted(set(study.agents) - set(sites)):
            raise public_error(f"the consortium has no site {name!r}: its sites are {listing(sites)}")
        if study.relay not in (None, relay):
            raise public_error(f"the consortium's relay is {relay or 'none'}: leave out relay")

    def _check_room(self, analyst: str) -> None:
        waiting, cure = (
            [queued.stored.analyst for queued in self.active.values()],
            "wait for some, or cancel them",
        )
        if waiting.count(analyst) >= MAX_QUEUE_EACH:
            raise public_error(f"{analyst} has {MAX_QUEUE_EACH:,} open studies, which is the limit: {cure}")
        if len(waiting) >= MAX_QUEUE:
            raise public_error(f"the queue is full, with {MAX_QUEUE:,} open studies: {cure}")
        times = self._submitted[analyst]
        if len(times) == times.maxlen and time.monotonic() < times[0] + _MINUTE:
            raise public_error(
                f"an analyst can submit {MAX_SUBMISSIONS:,} studies in a minute: try again soon"
            )


def _board(study_id: str, study: Study) -> Board:
    return Board.open(study, None).model_copy(update={"run": study_id})
