"""One study of a standing consortium: the status of its run, corrected by what the queue knows."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from coordinator.board import Board
from coordinator.dashboard.consortium import ListedStudy
from coordinator.dashboard.status import RunStatus, run_status
from dnadmm.net.wire.standing import Entry, Stage, Step

if TYPE_CHECKING:
    from coordinator.standing.queue import Queue
    from coordinator.standing.queued_study import QueuedStudy


@dataclass(frozen=True, kw_only=True)
class StandingRunStatus(RunStatus):
    entry: ListedStudy


class StudyView:
    """It reads the disk once at most: a study that has left the queue still holds its last state."""

    def __init__(self, entry: Entry, board: Board, queued: "QueuedStudy | None") -> None:
        self._first, self._board, self._queued = entry, board, queued

    @classmethod
    async def of(cls, queue: "Queue", study_id: str) -> Self | None:
        if queued := queue.active.get(study_id):
            return cls(queued.entry, queued.board, queued)
        board = await queue.board(study_id)
        entry = await queue.entry(study_id)
        return cls(entry, board, None) if board and entry else None

    def board(self) -> Board:
        """A site can hand the result in, and so end the study, before its agent is heard to finish."""
        entry = self._entry
        if entry.ending and not self._board.ending:
            return self._board.model_copy(update={"ending": entry.ending, "ended": entry.ended})
        return self._board

    def status(self, board: Board, now: float) -> StandingRunStatus:
        entry, status = self._entry, run_status(board, now)
        if not board.started and entry.stage is not Stage.RUNNING:
            agents = [replace(agent, state=self._state(agent.name, entry)) for agent in status.agents]
            status = replace(status, summary=entry.in_words, agents=agents)
        return StandingRunStatus(**vars(status), entry=ListedStudy.of(entry))

    @property
    def _entry(self) -> Entry:
        return self._queued.entry if self._queued else self._first

    def _state(self, name: str, entry: Entry) -> str:
        """Of a site whose agent has not started."""
        if entry.ending:
            blamed = "refused" if entry.stage is Stage.REFUSED else "failed"
            return blamed if name == entry.ending.site else "ended"
        if not (at_site := self._queued.statuses.get(name) if self._queued else None):
            return "awaited"
        return (
            "reading" if at_site.step is Step.WILLING and entry.stage is Stage.READING else at_site.step.value
        )
