"""Keeps the unfinished studies, and decides whose turn it is. A site takes part in one study at a time.

A study is on disk before it is acknowledged, before its agents start, and before its sites may forget it.
Changes wait for the disk one at a time. Meanwhile sites' reports are taken in, and analysts are answered from
the queue as it was.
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
from coordinator.standing.queued_study import COORDINATOR_ITSELF, Conclusion, QueuedStudy, title_of
from dnadmm.analyses.analysis import analysis_of
from dnadmm.base.ending import Ending, Status
from dnadmm.base.errors import InputError, public_error
from dnadmm.base.limits import MAX_QUEUE, MAX_QUEUE_EACH, MAX_SUBMISSIONS
from dnadmm.base.names import abridged, listing
from dnadmm.net.consortium.members import Consortium
from dnadmm.net.consortium.submission import Signed, check_standing
from dnadmm.net.wire.refusals import Refusals
from dnadmm.net.wire.standing import Entry, Stage, Studies, StudyStatus, Update
from dnadmm.study import Study

MOST_LISTED = 1_000  # studies in a list, apart from older ones that are unfinished

_MINUTE = 60.0

_Result = TypeVar("_Result")

log = logging.getLogger("dnadmm")


class Queue:
    """The studies of a consortium. It refuses an analyst with an `InputError`, whose `public` is for them."""

    def __init__(
        self, consortium: Consortium, archive: Archive, patience: float, on_change: Callable[[], object]
    ) -> None:
        """`patience` is the seconds to wait for a site that goes away as a study is to start."""
        self._consortium = consortium
        self._archive = archive
        self._patience = patience
        self._on_change = on_change
        self._failures = Refusals()
        # For each analyst, the times of their latest submissions, and when their last study was launched.
        self._submission_times: defaultdict[str, deque[float]] = defaultdict(
            lambda: deque(maxlen=MAX_SUBMISSIONS)
        )
        self._last_launch: dict[str, float] = {}
        self._troubles: dict[str, str] = {}  # shared with every `QueuedStudy`
        self._change_lock = asyncio.Lock()
        self.active: dict[str, QueuedStudy] = {}  # by id, the oldest first: all that have not left the queue
        for entry, signed in archive.unfinished():
            board = archive.store.board(entry.id) or _new_board(entry.id, signed.read().study)
            queued = self._make_queued(entry, signed, board)
            queued.has_turn = queued.was_launched
            self.active[entry.id] = queued

    async def cancel_for_former_members(self) -> None:
        """Cancel the studies of members who are no longer in the consortium. Call this before serving."""
        members = {*self._consortium.agents, *self._consortium.analysts}
        for queued in self.active.values():
            if gone := {*queued.stored.sites, queued.stored.analyst} - members:
                await self._end_as_cancelled(queued, f"{listing(sorted(gone))} left the consortium")

    async def submit(self, analyst: str, signed: Signed) -> Entry:
        """Add a study to the queue. A submission that comes again returns the study that it made."""
        return await self._change(partial(self._submit, analyst, signed))

    async def cancel(self, analyst: str, study_id: str) -> Entry:
        """Cancel one of the analyst's studies, unless it has ended or already has its result."""
        return await self._change(partial(self._cancel, analyst, study_id))

    async def advance(self) -> None:
        """End the studies that are over, give others their turn, and launch those that are ready."""
        await self._change(self._advance)

    async def find(self, analyst: str, id_prefix: str) -> Entry:
        """Return the analyst's one study whose id starts so. Another's study counts as unknown."""
        found = await self._entries(limit=2, analyst=analyst, id_prefix=id_prefix.strip().lower())
        if len(found) != 1:
            fault = "several studies whose ids begin with" if found else "no study"
            raise public_error(f"{analyst} has {fault} {abridged(id_prefix)}: see `dnadmm studies`")
        return found[0]

    async def studies(self, analyst: str | None = None) -> Studies:
        """List the latest studies and all unfinished ones, of one analyst or of everyone."""
        entries = await self._entries(limit=MOST_LISTED, analyst=analyst)
        listed_ids = {entry.id for entry in entries}
        for queued in reversed(self.active.values()):
            if queued.stored.id not in listed_ids and analyst in (None, queued.stored.analyst):
                entries.append(queued.entry)
        return Studies(tuple(entries), total=await self._archive.count(analyst))

    async def entry(self, study_id: str) -> Entry | None:
        """Look up a study of any analyst, for the organiser."""
        found = await self._entries(limit=1, analyst=None, id_prefix=study_id)
        return found[0] if found else None

    async def board(self, study_id: str) -> Board | None:
        if queued := self.active.get(study_id):
            return queued.board
        return await self._archive.board(study_id)

    async def update_for(self, entry: Entry) -> Update:
        """Make the message for an analyst who follows a study.

        It has the study's board once the study runs, and the sealed result once it has ended.
        """
        board = await self.board(entry.id) if entry.ending or entry.stage is Stage.RUNNING else None
        sealed = await self._archive.sealed(entry.id) if entry.ending else b""
        return Update(entry, board.model_dump_json(exclude={"model"}) if board else "", sealed)

    def absorb_report(self, site: str, statuses: Iterable[StudyStatus], trouble: str = "") -> None:
        """Take in a site's statuses on all its studies. A site that has gone away has none."""
        self._troubles[site] = trouble
        by_id = {status.id: status for status in statuses}
        for study_id, queued in self.active.items():
            if site in queued.board.sites:
                queued.absorb_status(site, by_id.get(study_id))
        self._on_change()

    def tick(self) -> None:
        """Keep the running studies going. This does not wait for a change of the queue to reach the disk."""
        for queued in self.active.values():
            if queued.was_launched:
                queued.session.tick(self._patience)

    async def _change(self, change: Callable[[], Awaitable[_Result]]) -> _Result:
        """Make a change while no other is being made.

        It runs to its end even if its caller hangs up, since otherwise the disk and the queue could differ.
        """

        async def locked_change() -> _Result:
            async with self._change_lock:
                return await change()

        return await asyncio.shield(locked_change())

    async def _submit(self, analyst: str, signed: Signed) -> Entry:
        submission = signed.read()
        if submission.analyst != analyst:
            raise public_error(f"the study is in the name of {submission.analyst!r}, not of {analyst!r}")
        if known := await self._entries(limit=1, analyst=analyst, id_prefix=signed.id):
            return known[0]
        study = submission.study
        self._check_study(study)
        self._check_limits(analyst)
        entry = Entry(
            id=signed.id,
            analyst=analyst,
            table=submission.table,
            title=title_of(study),
            sites=study.agents,
            masked=study.masked,
            submitted=time.time(),
            sums_only=not analysis_of(study).iterates,
        )
        try:
            queued = self._make_queued(entry, signed, _new_board(entry.id, study))
        except InputError as error:
            raise public_error(str(error)) from None
        queued.board.note(f"{analyst} submitted study {entry.id}, on table {entry.table}")
        await self._archive.save_study(entry, signed, queued.board)
        self.active[entry.id] = queued
        self._submission_times[analyst].append(time.monotonic())
        self._on_change()
        return queued.entry

    async def _cancel(self, analyst: str, study_id: str) -> Entry:
        entry = await self.find(analyst, study_id)
        queued = self.active.get(entry.id)
        if queued is None or entry.ending or queued.sealed:
            return entry
        await self._end_as_cancelled(queued, f"{analyst} cancelled the study")
        self._on_change()
        return queued.entry

    async def _advance(self) -> None:
        try:
            await self._end_concluded_studies()
            self._assign_turns()
            await self._launch_ready_studies()
        except InputError as error:
            self._failures.note(f"{error}. No study starts or ends until that is mended")
            self._troubles[COORDINATOR_ITSELF] = error.public
        else:
            self._troubles.pop(COORDINATOR_ITSELF, None)

    async def _end_concluded_studies(self) -> None:
        """End each study whose outcome is certain, and drop from the queue those that no site still needs."""
        for queued in list(self.active.values()):
            if not queued.stored.ending and (conclusion := queued.conclusion(self._patience)):
                await self._end(queued, conclusion)
            if queued.can_leave_queue:
                await queued.session.save()
                del self.active[queued.stored.id]

    def _assign_turns(self) -> None:
        """Give the turn to each study that all its sites accept, if none of them is reserved for another.

        The analyst whose last launch is the oldest goes first, and each analyst's studies go in order.
        """
        reserved_sites: set[str] = set()
        for queued in self.active.values():
            queued.has_turn = queued.was_launched or (queued.has_turn and queued.is_accepted_by_all)
            if queued.has_turn:
                reserved_sites.update(queued.stored.sites)
        waiting = [
            queued for queued in self.active.values() if not queued.has_turn and queued.is_accepted_by_all
        ]
        waiting.sort(key=lambda queued: self._last_launch.get(queued.stored.analyst, 0.0))
        for queued in waiting:
            queued.has_turn = reserved_sites.isdisjoint(queued.stored.sites)
            # Even a study that must wait reserves its sites, so that no later one overtakes it.
            reserved_sites.update(queued.stored.sites)

    async def _launch_ready_studies(self) -> None:
        for queued in self.active.values():
            if queued.has_turn and not queued.was_launched and queued.is_ready:
                await self._save(queued, replace(queued.stored, stage=Stage.RUNNING))
                self._last_launch[queued.stored.analyst] = time.monotonic()

    async def _end_as_cancelled(self, queued: QueuedStudy, reason: str) -> None:
        await self._end(queued, Conclusion(Stage.CANCELLED, Ending(Status.STOPPED, reason)))

    async def _end(self, queued: QueuedStudy, conclusion: Conclusion) -> None:
        """Stop the study's run, unless it has a result, and store how it ended."""
        queued.decided = conclusion
        if not queued.sealed:
            queued.session.end(conclusion.ending)
        entry = replace(queued.stored, stage=conclusion.stage, ending=conclusion.ending, ended=time.time())
        await self._save(queued, entry)

    async def _save(self, queued: QueuedStudy, entry: Entry) -> None:
        """Write the study's new entry to the disk, and only then put it in force."""
        await self._archive.save_study(entry, queued.signed, queued.board, queued.sealed)
        queued.stored = entry
        log.info("study %s of %s: %s", entry.id, entry.analyst, entry.status)

    def _make_queued(self, entry: Entry, signed: Signed, board: Board) -> QueuedStudy:
        session = Session(board, self._archive.store)
        session.on_finish = self._on_change
        return QueuedStudy(entry, signed, session, self._troubles)

    async def _entries(self, limit: int, analyst: str | None, id_prefix: str | None = None) -> list[Entry]:
        """Look entries up in the archive, and bring those of the active studies up to date.

        That includes a study which leaves the queue during the reading, since what was read may be older.
        """
        active = dict(self.active)
        stored = await self._archive.entries(limit, analyst, id_prefix)
        active |= self.active
        return [active[entry.id].entry if entry.id in active else entry for entry in stored]

    def _check_study(self, study: Study) -> None:
        """Refuse a study that this consortium cannot run."""
        check_standing(study)
        sites = self._consortium.agents
        if unknown := set(study.agents) - set(sites):
            raise public_error(f"the consortium has no site {min(unknown)!r}: its sites are {listing(sites)}")
        relay = self._consortium.relay
        if study.relay not in (None, relay):
            raise public_error(f"the consortium's relay is {relay or 'none'}: leave out relay")

    def _check_limits(self, analyst: str) -> None:
        """Refuse another study if the queue is too long, or if the analyst submits too many or too fast."""
        advice = "wait for some, or cancel them"
        owners = [queued.stored.analyst for queued in self.active.values()]
        if owners.count(analyst) >= MAX_QUEUE_EACH:
            raise public_error(
                f"{analyst} has {MAX_QUEUE_EACH:,} unfinished studies, which is the limit: {advice}"
            )
        if len(self.active) >= MAX_QUEUE:
            raise public_error(f"the queue is full, with {MAX_QUEUE:,} unfinished studies: {advice}")
        times = self._submission_times[analyst]
        if len(times) == times.maxlen and time.monotonic() < times[0] + _MINUTE:
            raise public_error(
                f"an analyst can submit {MAX_SUBMISSIONS:,} studies in a minute: try again soon"
            )


def _new_board(study_id: str, study: Study) -> Board:
    """Open the board of a run whose id is the study's."""
    return Board.for_new_run(study, None).model_copy(update={"run": study_id})
