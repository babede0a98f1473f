"""A run at one agent: the sums that it sends, the results that it remembers, and its reports of progress."""

from collections import deque
from collections.abc import Callable, Iterable, MutableSequence, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dnadmm.base.arrays import Floats, arrays_of
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.protocol import revisions
from dnadmm.protocol.census import Census
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.fixed_point import Units
from dnadmm.protocol.identity import Identity
from dnadmm.protocol.memory import Decisions, Memory, RollCall
from dnadmm.protocol.place import Place
from dnadmm.protocol.script import Returned, Script, Tally, Term
from dnadmm.protocol.summing import Summing
from dnadmm.study import Study

# The memory keeps the latest checks of a fit, but fewer of them if their anchors are large.
_TRAIL_CHECKS = 20
_TRAIL_CELLS = 100_000
_MOST_UNREAD_REPORTS = 1000


@dataclass(frozen=True)
class Progress:
    """One check, in scalars only. This is what the coordinator is told."""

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
    """A term that is about to leave the site, as the audit log records it."""

    what: str
    numbers: int
    masked: bool


class Run:
    """What a script works with. It outlives epochs, so that a script can replay what was already agreed."""

    def __init__(
        self, study: Study, place: Place, memory: Memory | None = None, identity: Identity | None = None
    ) -> None:
        self.study = study
        self.place = place  # which is replaced if the graph changes
        self.memory = memory or Memory()
        self.rounds = self.memory.round
        self.iterations = 0
        self.reports: deque[Progress] = deque(maxlen=_MOST_UNREAD_REPORTS)  # until they are passed on
        self.history: MutableSequence[Progress] = deque(maxlen=1)  # the same, but never taken out

        # Whoever drives the run may replace these.
        self.on_sum: Callable[[Sent], object] = lambda _: None
        self.on_binding: Callable[[Memory], object] = lambda _: None  # see `step`
        self.as_root: Callable[[], AbstractContextManager[None]] = nullcontext  # around the root's own work
        self.parallel_map: Callable[..., Iterable[Any]] = map  # for the root's work on large folds

        self._summing = _summing_for(study, identity or Identity())
        self._declared: frozenset[str] = frozenset()
        self._steps_replayed = 0

    @property
    def can(self) -> revisions.Abilities:
        """What every agent of this run can do. It is known after the roll call."""
        return revisions.ABILITIES[self.memory.revision]

    @property
    def units(self) -> Units:
        return self._summing.units

    @property
    def blocks(self) -> int:
        """The number of blocks in x, which has one for each target."""
        return self.units.blocks

    def public_checksum(self, checksum: str) -> str:
        """Return what other sites see of the checksum of this site's rows."""
        return self._summing.public_checksum(checksum)

    def call_roll(self, own: Census, epoch: int) -> Script[Census]:
        """Begin an epoch. What was agreed before still stands if the same sites have the same data."""
        own_call = RollCall(own, self.memory, self.rounds, self.iterations, revisions.REVISION)
        self.on_sum(Sent("roll call", numbers=0, masked=False))
        roll = yield from self._summing.call_roll(self.place, own_call, epoch, self.memory.census)
        self.rounds = roll.rounds + self.place.rounds_per_sum
        self.iterations = roll.iterations
        self.memory = roll.memory
        self._steps_replayed = 0
        if roll.census != roll.memory.census or roll.revision < roll.memory.revision:
            self.memory = Memory(
                roll.census, guess=roll.memory.guess, round=self.rounds, revision=roll.revision
            )
        return roll.census

    def declare(self, disclosures: Iterable[Disclosure]) -> None:
        """Say which sums may leave this site. Until then, none may."""
        self._declared = frozenset(disclosure.name for disclosure in disclosures)

    def can_send(self, what: Disclosure) -> bool:
        """Say whether every agent knows this sum. One of an older release may not."""
        return what.name not in self.can.unknown_sums

    def sum(
        self, what: Disclosure, own: Term, decide: Callable[[Term], Returned], like: Any
    ) -> Script[Returned]:
        """Add `own` to the other sites' terms, and return what the root decides from the total.

        Every sum leaves the site here. Only the root calls `decide`, so rounding cannot make sites decide
        differently. `like` is an example of a decision, against which what arrives is checked.
        """
        if what.name not in self._declared:
            raise Halt.blaming(
                self.place.name, f"refused to send the sum {what.name!r}, which its analysis did not declare"
            )
        numbers = sum(map(np.size, arrays_of(tuple(vars(own).values()))))
        sent = Sent(what.name, numbers, self.study.masked)

        def decide_as_root(total: Term) -> Returned:
            with self.as_root():
                return decide(total)

        return (
            yield from self._summing.add_up(self.place, own, decide_as_root, like, lambda: self.on_sum(sent))
        )

    def pooled(self, what: Disclosure, own: Term) -> Script[Term]:
        """Return the total over all sites, which is bit for bit the same at each. This is one `step`."""
        if what.stays_at_root:
            raise Halt.blaming(
                self.place.name, f"refused to share the total of {what.name!r}, which is for the root alone"
            )
        return self.step(type(own), self.sum(what, own, lambda total: total, own))

    def anywhere(self, what: Disclosure, flag: bool, fallback: bool = False) -> Script[bool]:
        """Say whether any site has the flag. Under masks, nobody learns how many have it.

        `fallback` is the answer if an older agent takes part that cannot be asked.
        """
        (found,) = yield from self.each_anywhere(what, [flag], fallback)
        return found

    def each_anywhere(
        self, what: Disclosure, flags: Sequence[bool], fallback: bool = False
    ) -> Script[list[bool]]:
        """Answer as `anywhere` does for several flags, in one sum."""
        if not self.can_send(what):
            return [fallback] * len(flags)
        totals = yield from self.pooled(what, Tally(np.array(flags) * self._summing.raised_flag))
        return [bool(total) for total in totals.values]

    def anywhere_with_totals(
        self, what: Disclosure, flag: bool, numbers: Iterable[float]
    ) -> Script[tuple[bool, Floats]]:
        """Say whether any site has the flag, and add up some numbers in the same rounds."""
        own = Tally(np.array([flag * self._summing.raised_flag, *numbers]))
        totals = yield from self.pooled(what, own)
        return bool(totals.values[0]), totals.values[1:]

    def step(self, kind: type[Returned], script: Script[Returned]) -> Script[Returned]:
        """Run the script and remember its result. After a restart, return that result with no rounds.

        A masked run is bound to its sites' rows from its first step on. That must survive even a crash of
        every site, so `on_binding` is given the chance to store the memory first.
        """
        if self._steps_replayed == len(self.memory.steps):
            if self._summing.binds_to_rows and not self.memory.steps:
                self.on_binding(self.memory)
            result = yield from script
            steps = (*self.memory.steps, result)
            self.memory = replace(self.memory, steps=steps, trail=(), round=self.rounds)
        remembered = self.memory.steps[self._steps_replayed]
        self._steps_replayed += 1
        if not isinstance(remembered, kind):
            raise Halt(Ending(Status.FAILED, "the agents' saved state does not fit this study"))
        return remembered

    def report(self, progress: Progress) -> None:
        self.history.append(progress)
        self.reports.append(progress)

    def remember_check(self, decisions: Decisions) -> None:
        """Add a check to the trail, from which a fit goes on after a restart."""
        guess = decisions.each[0].anchor.point
        cells_per_check = len(guess) * len(decisions.each)
        kept = max(1, min(_TRAIL_CHECKS, _TRAIL_CELLS // cells_per_check))
        trail = (*self.memory.trail, decisions)[-kept:]
        self.memory = replace(self.memory, trail=trail, guess=guess, round=self.rounds)


def _summing_for(study: Study, identity: Identity) -> Summing:
    if not study.masked:
        return Summing()
    from dnadmm.protocol.masked_summing import MaskedSumming  # only now, since `cryptography` is slow to load

    return MaskedSumming(study, identity)
