"""A run at one agent: its sums, its memory and its reports. It outlives epochs."""

from collections import deque
from collections.abc import Callable, MutableSequence
from dataclasses import dataclass, replace
from typing import Any

from dnadmm.ending import Ending, Halt, Status
from dnadmm.protocol.census import Census
from dnadmm.protocol.memory import Decisions, Memory, RollCall
from dnadmm.protocol.place import Place
from dnadmm.protocol.script import Result, Script, Term
from dnadmm.protocol.tree import tree_sum
from dnadmm.study import Study

REVISION = 1  # rises with each release whose scripts send something that the one before does not know

_TRAIL_CHECKS = 20
_TRAIL_CELLS = 100_000  # in the anchors of a trail


@dataclass(frozen=True)
class Progress:
    """One check, in scalars only: this is what the coordinator is told."""

    round: int
    iteration: int
    residual: float
    objective: float
    disagreement: float
    fit: int = 1  # of `fits`, when the run follows a path of penalties
    fits: int = 1

    def __str__(self) -> str:
        stage = f", fit {self.fit} of {self.fits}" if self.fits > 1 else ""
        return f"round {self.round:,}{stage}: residual {self.residual:.1e}, objective {self.objective:.8g}"


class Run:
    def __init__(self, study: Study, place: Place, memory: Memory | None = None) -> None:
        self.study, self.place, self.memory = study, place, memory or Memory()
        self.rounds, self.iterations = self.memory.round, 0
        self.reports: deque[Progress] = deque(maxlen=1000)
        self.history: MutableSequence[Progress] = deque(maxlen=1)  # nobody takes from this one
        self._replayed = 0

    @property
    def revision(self) -> int:
        """After the roll call: the newest script that every agent has, or the one that the run began with."""
        return self.memory.revision

    def call_roll(self, own: Census) -> Script[Census]:
        """Begin an epoch. What was agreed still stands if the same sites have the same data."""
        roll = RollCall(own, self.memory, self.rounds, self.iterations, REVISION)
        roll = yield from self.sum(roll, lambda total: total, RollCall, RollCall)
        self.rounds, self.iterations = roll.rounds + self.place.rounds_per_sum, roll.iterations
        self.memory, self._replayed = roll.memory, 0
        if roll.census != roll.memory.census or roll.revision < roll.memory.revision:
            self.memory = Memory(roll.census, guess=roll.memory.guess, round=self.rounds, revision=roll.revision)
        return roll.census

    def sum(self, own: Term, decide: Callable[[Term], Result], like: Any, term: Any = None) -> Script[Result]:
        """Every sum leaves the site here. Only the root sees the total, so rounding cannot split a decision.

        `like` is an example of a decision, and `term` of a site's term if `own` will not do.
        """
        return (yield from tree_sum(self.place, own, decide, like, term or own))

    def pooled(self, own: Term) -> Script[Term]:
        """A step that gives every agent the total, bit for bit the same."""
        return self.step(type(own), self.sum(own, lambda total: total, own))

    def step(self, kind: type[Result], script: Script[Result]) -> Script[Result]:
        """The result of the script, or at once that of the same step in an earlier epoch."""
        if self._replayed == len(self.memory.steps):
            steps = (*self.memory.steps, (yield from script))
            self.memory = replace(self.memory, steps=steps, trail=(), round=self.rounds)
        remembered = self.memory.steps[self._replayed]
        self._replayed += 1
        if not isinstance(remembered, kind):
            raise Halt(Ending(Status.FAILED, "the agents' saved state does not fit this study"))
        return remembered

    def report(self, progress: Progress) -> None:
        self.history.append(progress)
        self.reports.append(progress)

    def record(self, decisions: Decisions) -> None:
        guess = decisions.each[0].anchor.point
        kept = max(1, min(_TRAIL_CHECKS, _TRAIL_CELLS // (len(guess) * len(decisions.each))))
        trail = (*self.memory.trail, decisions)[-kept:]
        self.memory = replace(self.memory, trail=trail, guess=guess, round=self.rounds)
