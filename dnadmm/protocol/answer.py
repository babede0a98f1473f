"""What a run ends in, if it gets that far."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, Self

from pydantic import BaseModel

from dnadmm.base.ending import Ending
from dnadmm.study import Study


class CoveredSite(Protocol):
    """A site whose rows an answer covers, with the checksum that it showed for them."""

    @property
    def name(self) -> str: ...

    @property
    def checksum(self) -> str: ...


@dataclass(frozen=True)
class Convergence:
    """Where an iteration ended. All three are zero for an analysis that does not iterate."""

    iterations: int = 0
    residual: float = 0.0
    objective: float = 0.0


class Answer(BaseModel, frozen=True):
    """The document on which all sites agree at the end, such as `model.json`.

    It is what travels to a neighbour that missed the last rounds, to an analyst and, if the study publishes
    it, to the coordinator. Every site's copy is the same but for `solve_seconds`.
    """

    if TYPE_CHECKING:  # each document declares these itself, so that it chooses the order of its keys
        rows: int
        rounds: int
        solve_seconds: float = 0.0
        sites: Sequence[CoveredSite]
        study: Study

    @property
    @abstractmethod
    def ending(self) -> Ending:
        """How the run ended."""

    @property
    def convergence(self) -> Convergence:
        return Convergence()

    def timed(self, seconds: float) -> Self:
        """Return a copy that records how long the run took at this site."""
        return self.model_copy(update={"solve_seconds": round(seconds, 6)})
