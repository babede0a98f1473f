"""A run at one agent: its sums, its memory and its reports. It outlives epochs."""

from collections import deque
from collections.abc import Callable, Iterable, MutableSequence, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dnadmm.base.arrays import Floats, arrays_of
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.protocol.census import Census
from dnadmm.protocol.fixed_point import FixedPoint, Rescale, Units
from dnadmm.protocol.identity import Identity
from dnadmm.protocol.memory import Decisions, Memory, RollCall
from dnadmm.protocol.place import Place
from dnadmm.protocol.residues import Residues
from dnadmm.protocol.script import Either, Result, Script, Tally, Term
from dnadmm.protocol.tree import tree_sum
from dnadmm.solver.method.search import OVERFLOW
from dnadmm.study import Study

# It rises with each release whose scripts send something that the one before does not know.
#   1  reviews of a fit, working sets, statistics and tests, and the sites' notes and codings
#   2  the flags and Pearson's χ² of `tasks/cautions.py`, and the flags of `tasks/relations.py`,
#      and the names of `tasks/standard_levels.py`
REVISION = 2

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


@dataclass(frozen=True)
class Sent:
    """A term that is about to leave the site."""

    what: str
    numbers: int
    masked: bool


class Run:
    def __init__(
        self, study: Study, place: Place, memory: Memory | None = None, identity: Identity | None = None
    ) -> None:
        self.study, self.place, self.memory = study, place, memory or Memory()
        self.rounds, self.iterations = self.memory.round, 0
        self.reports: deque[Progress] = deque(maxlen=1000)
        self.history: MutableSequence[Progress] = deque(maxlen=1)  # nobody takes from this one
        self.on_sum: Callable[[Sent], object] = lambda _: None
        self.on_binding: Callable[[Memory], object] = lambda _: None  # see `step`
        self.as_root: Callable[[], AbstractContextManager[None]] = nullcontext  # around the root's own work
        self.side_by_side: Callable[..., Iterable[Any]] = map  # for the root's work on each of large folds
        self.units = Units()
        self._identity, self._replayed = identity or Identity(), 0

    @property
    def revision(self) -> int:
        """After the roll call: the newest script that every agent has, or the one that the run began with."""
        return self.memory.revision

    @property
    def blocks(self) -> int:
        """Of x: one for each target."""
        return self.units.blocks

    def shown(self, checksum: str) -> str:
        """What other sites see of this site's checksum."""
        if not self.study.masked:
            return checksum
        from dnadmm.protocol.masking import keyed

        return keyed(self._identity.secret, f"checksum {self.study.fingerprint} {checksum}".encode(), 8).hex()

    def call_roll(self, own: Census, epoch: int) -> Script[Census]:
        """Begin an epoch. What was agreed still stands if the same sites have the same data."""
        roll = RollCall(own, self.memory, self.rounds, self.iterations, REVISION)
        if self.study.masked:
            from dnadmm.protocol.masking import Masks  # an open run does not wait for `cryptography` to load

            self._masks = Masks(self._identity, self.study, self.place.name, epoch)
            self.units = Units()
            roll = replace(roll, keys=(self._masks.key,))
        self.on_sum(Sent("roll call", 0, masked=False))
        roll = yield from tree_sum(self.place, roll, lambda total: total, RollCall, RollCall)
        if self.study.masked:
            _check_same_rows(self.study, roll.census, self.memory.census, roll.memory.census)
            self._masks.agree(roll.keys)
            self._masks.hear(roll)
        self.rounds, self.iterations = roll.rounds + self.place.rounds_per_sum, roll.iterations
        self.memory, self._replayed = roll.memory, 0
        if roll.census != roll.memory.census or roll.revision < roll.memory.revision:
            self.memory = Memory(
                roll.census, guess=roll.memory.guess, round=self.rounds, revision=roll.revision
            )
        return roll.census

    def sum(self, what: str, own: Term, decide: Callable[[Term], Result], like: Any) -> Script[Result]:
        """Every sum leaves the site here. Only the root sees the total, so rounding cannot split a decision.

        `what` names it in the audit log, and `like` is an example of a decision.
        """
        sent = Sent(what, sum(map(np.size, arrays_of(tuple(vars(own).values())))), self.study.masked)
        if not self.study.masked:
            self.on_sum(sent)
            return (yield from tree_sum(self.place, own, partial(self._at_root, decide), like, own))
        numbers = FixedPoint(own, self.units, self._masks.noise)

        def unmask(residues: Residues) -> Result | Rescale:
            total = numbers.decode(residues)
            return total if isinstance(total, Rescale) else decide(total)

        answer, like = partial(self._at_root, unmask), Either(like, numbers.example)
        while True:
            self.on_sum(sent)
            term = self._masks.hide(numbers.encode())
            result = yield from tree_sum(self.place, term, answer, like, term)
            self._masks.hear(result)
            if not isinstance(result, Rescale):
                return result
            numbers.rescale(result)

    def _at_root(self, decide: Callable[[Term], Result], total: Term) -> Result:
        with self.as_root():
            return decide(total)

    def pooled(self, what: str, own: Term) -> Script[Term]:
        """A step that gives every agent the total, bit for bit the same."""
        return self.step(type(own), self.sum(what, own, lambda total: total, own))

    def anywhere(self, what: str, flag: bool) -> Script[bool]:
        """A step that finds whether any site has the flag. Under masks, not even how many have it."""
        return (yield from self.anywhere_beside(what, flag, ()))[0]

    def anywhere_beside(self, what: str, flag: bool, numbers: Iterable[float]) -> Script[tuple[bool, Floats]]:
        """The same, and the totals of some numbers, which then cost no round."""
        own = Tally(np.array([flag * self._raised, *numbers]))
        totals = (yield from self.pooled(what, own)).values
        return bool(totals[0]), totals[1:]

    def each_anywhere(self, what: str, flags: Sequence[bool]) -> Script[list[bool]]:
        """As `anywhere`, for several flags in one sum."""
        totals = (yield from self.pooled(what, Tally(np.array(flags) * self._raised))).values
        return [bool(total) for total in totals]

    @property
    def _raised(self) -> float:
        """What a site adds for a flag that it has."""
        return OVERFLOW if self.study.masked else 1.0

    def step(self, kind: type[Result], script: Script[Result]) -> Script[Result]:
        """The result of the script, or at once that of the same step in an earlier epoch.

        A masked run's first step binds it to the census, which must then survive even a crash of every site.
        """
        if self._replayed == len(self.memory.steps):
            if self.study.masked and not self.memory.steps:
                self.on_binding(self.memory)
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


def _check_same_rows(study: Study, census: Census, *earlier: Census) -> None:
    """A total beside one that lacks a site, or has other rows, would give the difference away."""
    if sorted(site.name for site in census.sites) != sorted(study.agents):
        raise Halt(Ending(Status.FAILED, "a masked run needs every site of the study, and no other"))
    present = set(census.sites)
    for site in (site for known in earlier for site in known.sites if site not in present):
        raise Halt.misfit(
            f"{site.name} is not as it was when this masked run began: its rows have changed, or it has "
            "lost its TLS key or secret.bin. Restore them and start again. To begin anew instead, remove "
            "checkpoint.bin at every site; the two runs' totals then show the difference between the rows",
            site.name,
        )
