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
    """A review says why the root ends a fit that is not certified, or doubts one that is.

    Agents of the first release know of no reviews.
    """

    stalled: bool
    imbalance: float  # of the first solver's certificate
    suspects: Floats | None  # a row for each direction in which that solver's loss may be flat


@dataclass(frozen=True)
class Decisions:
    """This is the result of one check, with a decision for each solver."""

    each: tuple[Decision, ...]
    null_loss: float  # the first solver's pooled loss at zero
    review: Review | None = None


@dataclass(frozen=True)
class Fit:
    """This is how a fit ended. `points` covers every solver, and the other figures are the first one's."""

    status: Status
    points: Floats  # where each solver ended, shape (solvers, p)
    gradient: Floats  # of the pooled loss, shape (p,)
    loss: float
    null_loss: float
    objective: float
    residual: float
    review: Review | None = None

    @property
    def stalled(self) -> bool:
        """Whether the fit fell short in a way that more rounds would not mend."""
        return self.status is Status.MAX_ROUNDS and bool(self.review and self.review.stalled)

    def doubted(self) -> "Fit":
        """Return a copy of this reviewed fit that counts as stalled, even if it was certified."""
        assert self.review
        return replace(self, status=Status.MAX_ROUNDS, review=replace(self.review, stalled=True))


@dataclass(frozen=True)
class Memory:
    """The memory holds the agreed results, which a script replays after a restart."""

    census: Census = field(default_factory=Census)  # of the data from which the results came
    steps: tuple[Payload, ...] = ()  # the results of the script's finished steps, in order
    trail: tuple[Decisions, ...] = ()  # the latest checks of the fit in progress
    guess: Floats = field(default_factory=lambda: np.zeros(0))  # a warm start, should the data change
    round: int = 0  # in which the memory last changed
    revision: int = 0  # of the script that the steps follow


@dataclass(frozen=True)
class RollCall:
    """The roll call is an epoch's first sum. It finds who takes part, and the furthest that any has got."""

    census: Census
    memory: Memory
    rounds: int
    iterations: int
    revision: int  # an agent of the first release drops this field, which makes it 0
    keys: tuple[MaskKey, ...] = ()  # each site's public key, in a masked run

    def __add__(self, other: "RollCall") -> "RollCall":
        latest_memory = other.memory if other.memory.round > self.memory.round else self.memory
        return RollCall(
            census=self.census + other.census,
            memory=latest_memory,
            rounds=max(self.rounds, other.rounds),
            iterations=max(self.iterations, other.iterations),
            revision=min(self.revision, other.revision),
            keys=self.keys + other.keys,
        )
