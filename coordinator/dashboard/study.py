"""A standing consortium shows each study by the status of its run, corrected by what the queue knows."""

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
    """This is the status of a study's run, with the study's row in the consortium's list."""

    entry: ListedStudy


class StudyView:
    """This gives the latest board and status of one study.

    It reads the disk once at most: a study that has left the queue still holds its last state.
    """

    def __init__(self, entry: Entry, board: Board, queued: "QueuedStudy | None") -> None:
        """`queued` is None for a study that had already left the queue, whose entry no longer changes."""
        self._first_entry = entry
        self._board = board
        self._queued = queued

    @classmethod
    async def of(cls, queue: "Queue", study_id: str) -> Self | None:
        """Find the study in the queue or else on disk. Return None if there is none with this id."""
        if queued := queue.active.get(study_id):
            return cls(queued.entry, queued.board, queued)
        board = await queue.board(study_id)
        entry = await queue.entry(study_id)
        return cls(entry, board, queued=None) if board and entry else None

    def board(self) -> Board:
        """Return the run's board, with the study's ending if the board has none yet.

        A site can hand the result in, and so end the study, before its agent is heard to finish.
        """
        entry = self._entry
        if entry.ending and not self._board.ending:
            return self._board.model_copy(update={"ending": entry.ending, "ended": entry.ended})
        return self._board

    def status(self, board: Board, now: float) -> StandingRunStatus:
        """Return the run's status. Before the run starts, the summary and the states are the queue's."""
        entry = self._entry
        status = run_status(board, now)
        if not board.started and entry.stage is not Stage.RUNNING:
            agents = [
                replace(agent, state=self._state_in_queue(agent.name, entry)) for agent in status.agents
            ]
            status = replace(status, summary=entry.in_words, agents=agents)
        return StandingRunStatus(**vars(status), entry=ListedStudy.of(entry))

    @property
    def _entry(self) -> Entry:
        return self._queued.entry if self._queued else self._first_entry

    def _state_in_queue(self, name: str, entry: Entry) -> str:
        """Return the state to show for a site whose agent has not started."""
        if entry.ending:
            if name != entry.ending.site:
                return "ended"
            return "refused" if entry.stage is Stage.REFUSED else "failed"
        at_site = self._queued.statuses.get(name) if self._queued else None
        if not at_site:
            return "awaited"
        if at_site.step is Step.WILLING and entry.stage is Stage.READING:
            return "reading"
        return at_site.step.value
