"""What the agents have agreed so far. It is all that a new epoch, or a checkpoint, needs.

Every agent holds the same memory, give or take the sum in flight, and none of it is about one site's rows.
No dual is in it: `Iteration.start` works those out again from the gradients at the anchor, so an agent that
comes back with nothing cannot leave the others with duals that no longer sum to zero.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Status
from dnadmm.protocol.census import Census
from dnadmm.protocol.identity import MaskKey
from dnadmm.protocol.script import Payload
from dnadmm.solver.method.search import Decision


@dataclass(frozen=True)
class Review:
    """Why the root ends a fit that is not certified, or doubts one that is. From revision 1."""

    stalled: bool
    imbalance: float  # of the first solver's certificate
    suspects: Floats | None  # directions in which its loss may be flat


@dataclass(frozen=True)
class Decisions:
    """The result of one check, with a decision for each solver."""

    each: tuple[Decision, ...]
    null_loss: float
    review: Review | None = None


@dataclass(frozen=True)
class Fit:
    """Where each solver ended, shape (solvers, p), and the figures of the first."""

    status: Status
    points: Floats
    gradient: Floats
    loss: float
    null_loss: float
    objective: float
    residual: float
    review: Review | None = None

    @property
    def stalled(self) -> bool:
        """Whether it fell short in a way that more rounds would not mend."""
        return self.status is Status.MAX_ROUNDS and bool(self.review and self.review.stalled)

    def doubted(self) -> "Fit":
        assert self.review
        return replace(self, status=Status.MAX_ROUNDS, review=replace(self.review, stalled=True))


@dataclass(frozen=True)
class Memory:
    census: Census = field(default_factory=Census)  # of the data that the rest holds for
    steps: tuple[Payload, ...] = ()  # the results of the script's finished steps, in order
    trail: tuple[Decisions, ...] = ()  # the latest checks of the fit in progress
    guess: Floats = field(default_factory=lambda: np.zeros(0))  # a warm start, should the data change
    round: int = 0  # when it last changed
    revision: int = 0  # of the script that the steps follow


@dataclass(frozen=True)
class RollCall:
    """The first sum of an epoch: who takes part, and the furthest that any of them got."""

    census: Census
    memory: Memory
    rounds: int
    iterations: int
    revision: int  # an agent of the first release drops this field, which makes it 0
    keys: tuple[MaskKey, ...] = ()

    def __add__(self, other: "RollCall") -> "RollCall":
        memory = other.memory if other.memory.round > self.memory.round else self.memory
        counts = max(self.rounds, other.rounds), max(self.iterations, other.iterations)
        revision = min(self.revision, other.revision)
        return RollCall(self.census + other.census, memory, *counts, revision, self.keys + other.keys)
