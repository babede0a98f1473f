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
from coordinator.standing.job import COORDINATOR_ITSELF, Job, title_of
from dnadmm.base.ending import Ending, Status
from dnadmm.base.errors import InputError, public_error
from dnadmm.base.limits import MAX_QUEUE, MAX_QUEUE_EACH, MAX_SUBMISSIONS
from dnadmm.base.names import abridged, listing
from dnadmm.net.consortium.members import Consortium
from dnadmm.net.consortium.submission import Signed, check_standing
from dnadmm.net.wire.refusals import Refusals
from dnadmm.net.wire.standing import Entry, Stage, Stance, Studies, Update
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
        self.jobs: dict[str, Job] = {}
        for entry, signed in archive.unfinished():
            board = archive.store.board(entry.id) or _board(entry.id, signed.read().study)
            self.jobs[entry.id] = job = self._job(entry, signed, board)
            job.has_turn = job.went

    async def cancel_for_leavers(self) -> None:
        """Cancels the studies of members who are no longer in the consortium. This comes before serving."""
        members = {*self._consortium.agents, *self._consortium.analysts}
        for job in self.jobs.values():
            if gone := {*job.stored.sites, job.stored.analyst} - members:
                await self._stop(job, f"{listing(sorted(gone))} left the consortium")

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
            job = self._job(entry, signed, _board(entry.id, study))
        except InputError as error:
            raise public_error(str(error)) from None
        job.board.note(f"{analyst} submitted study {entry.id}, on table {entry.table}")
        await self._archive.keep(entry, signed, job.board)
        self.jobs[entry.id] = job
        self._submitted[analyst].append(time.monotonic())
        self._on_change()
        return job.entry

    async def _cancel(self, analyst: str, study_id: str) -> Entry:
        entry = await self.find(analyst, study_id)
        if (job := self.jobs.get(entry.id)) and not (entry.ending or job.sealed):
            await self._stop(job, f"{analyst} cancelled the study")
            self._on_change()
            return job.entry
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
        older = (job.entry for job in reversed(self.jobs.values()) if job.stored.id not in listed)
        entries = (*listed.values(), *(entry for entry in older if analyst in (None, entry.analyst)))
        return Studies(entries, await self._archive.count(analyst))

    async def entry(self, study_id: str) -> Entry | None:
        """Whoever's it is, for the organiser."""
        return next(iter(await self._entries(1, None, study_id)), None)

    async def board(self, study_id: str) -> Board | None:
        return job.board if (job := self.jobs.get(study_id)) else await self._archive.board(study_id)

    async def update(self, entry: Entry) -> Update:
        """With the study's board, once there is something on it."""
        board = await self.board(entry.id) if entry.ending or entry.stage is Stage.RUNNING else None
        sealed = await self._archive.sealed(entry.id) if entry.ending else b""
        return Update(entry, board.model_dump_json(exclude={"model"}) if board else "", sealed)

    def hear(self, name: str, stances: Iterable[Stance], trouble: str = "") -> None:
        """All that the site has to say. One that has gone away has nothing."""
        self._troubles[name] = trouble
        by_id = {stance.id: stance for stance in stances}
        for study_id, job in self.jobs.items():
            if name in job.board.sites:
                job.hear(name, by_id.get(study_id))
        self._on_change()

    def tick(self) -> None:
        """Keeps the running studies going, which need not wait for a change of the queue."""
        for job in self.jobs.values():
            if job.went:
                job.session.tick(self._patience)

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
        for job in list(self.jobs.values()):
            if not job.stored.ending and (conclusion := job.conclusion(self._patience)):
                await self._end(job, *conclusion)
            if job.is_done_with:
                await job.session.save()
                del self.jobs[job.stored.id]

    async def _take_turns(self) -> None:
        """Analysts take turns, and each one's studies go in order. A study that is due is not overtaken."""
        for job in self.jobs.values():
            job.has_turn = job.went or (job.has_turn and job.is_wanted)
        taken = {name for job in self.jobs.values() if job.has_turn for name in job.stored.sites}
        due = (job for job in self.jobs.values() if not job.has_turn and job.is_wanted)
        for job in sorted(due, key=lambda job: self._served.get(job.stored.analyst, 0.0)):
            job.has_turn = taken.isdisjoint(job.stored.sites)
            taken.update(job.stored.sites)
        for job in self.jobs.values():
            if job.has_turn and not job.went and job.is_ready:
                await self._keep(job, replace(job.stored, stage=Stage.RUNNING))
                self._served[job.stored.analyst] = time.monotonic()

    async def _stop(self, job: Job, reason: str) -> None:
        await self._end(job, Stage.CANCELLED, Ending(Status.STOPPED, reason))

    async def _end(self, job: Job, stage: Stage, ending: Ending) -> None:
        job.decided = stage, ending
        if not job.sealed:
            job.session.end(ending)
        await self._keep(job, replace(job.stored, stage=stage, ending=ending, ended=time.time()))

    async def _keep(self, job: Job, entry: Entry) -> None:
        await self._archive.keep(entry, job.signed, job.board, job.sealed)
        job.stored = entry
        log.info("study %s of %s: %s", entry.id, entry.analyst, entry.status)

    def _job(self, entry: Entry, signed: Signed, board: Board) -> Job:
        session = Session(board, self._archive.store)
        session.on_finish = self._on_change
        return Job(entry, signed, session, self._troubles)

    async def _entries(self, most: int, analyst: str | None, beginning: str | None = None) -> list[Entry]:
        """Gives stored entries as they are now. A job that leaves during the reading has the last word."""
        jobs = dict(self.jobs)
        stored = await self._archive.entries(most, analyst, beginning)
        jobs |= self.jobs
        return [job.entry if (job := jobs.get(entry.id)) else entry for entry in stored]

    def _check_study(self, study: Study) -> None:
        check_standing(study)
        sites, relay = self._consortium.agents, self._consortium.relay
        for name in sorted(set(study.agents) - set(sites)):
            raise public_error(f"the consortium has no site {name!r}: its sites are {listing(sites)}")
        if study.relay not in (None, relay):
            raise public_error(f"the consortium's relay is {relay or 'none'}: leave out relay")

    def _check_room(self, analyst: str) -> None:
        waiting, cure = [job.stored.analyst for job in self.jobs.values()], "wait for some, or cancel them"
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
