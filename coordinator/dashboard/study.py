"""One study of a standing consortium: the status of its run, corrected by what the queue knows."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from coordinator.board import Board
from coordinator.dashboard.consortium import ListedStudy
from coordinator.dashboard.status import RunStatus, run_status
from dnadmm.net.wire.standing import Entry, Stage, Step

if TYPE_CHECKING:
    from coordinator.standing.job import Job
    from coordinator.standing.queue import Queue


@dataclass(frozen=True, kw_only=True)
class StudyStatus(RunStatus):
    entry: ListedStudy


class StudyView:
    """It reads the disk once at most: a job that has left the queue still holds its study's last state."""

    def __init__(self, entry: Entry, board: Board, job: "Job | None") -> None:
        self._first, self._board, self._job = entry, board, job

    @classmethod
    async def of(cls, queue: "Queue", study_id: str) -> Self | None:
        if job := queue.jobs.get(study_id):
            return cls(job.entry, job.board, job)
        board = await queue.board(study_id)
        entry = await queue.entry(study_id)
        return cls(entry, board, None) if board and entry else None

    def board(self) -> Board:
        """A site can hand the result in, and so end the study, before its agent is heard to finish."""
        entry = self._entry
        if entry.ending and not self._board.ending:
            return self._board.model_copy(update={"ending": entry.ending, "ended": entry.ended})
        return self._board

    def status(self, board: Board, now: float) -> StudyStatus:
        entry, status = self._entry, run_status(board, now)
        if not board.started and entry.stage is not Stage.RUNNING:
            agents = [replace(agent, state=self._state(agent.name, entry)) for agent in status.agents]
            status = replace(status, summary=entry.in_words, agents=agents)
        return StudyStatus(**vars(status), entry=ListedStudy.of(entry))

    @property
    def _entry(self) -> Entry:
        return self._job.entry if self._job else self._first

    def _state(self, name: str, entry: Entry) -> str:
        """Of a site whose agent has not started."""
        if entry.ending:
            blamed = "refused" if entry.stage is Stage.REFUSED else "failed"
            return blamed if name == entry.ending.site else "ended"
        if not (stance := self._job.stances.get(name) if self._job else None):
            return "awaited"
        return (
            "reading" if stance.step is Step.WILLING and entry.stage is Stage.READING else stance.step.value
        )
