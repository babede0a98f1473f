"""What the method needs of a penalty, and what a study needs of one.

An argument named `study` is a `Study`. Its type is `Any` because that class belongs to a layer above.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats

Titles = dict[tuple[str, ...], str]  # what a penalty is called, by the study's options that are not zero


class Penalty(Protocol):
    """The convex function g, as the method sees it."""

    def value(self, x: Floats) -> float:
        """Return g(x) for an x of shape (p,) that is within the bounds, which are not checked."""

    def prox(self, v: Floats, metric: Floats) -> Floats:
        """Return the z that minimises g(z) + ½ Σ metric·(z − v)². All have shape (p,), and metric > 0."""


@dataclass(frozen=True)
class PenaltyInputs:
    """What a penalty is built from, beside the study. Arrays have shape (p,): a block for each target."""

    rows: float  # how many rows the loss is summed over. A study's strengths are for one row
    l1: float  # the study's, or a point of its path
    units: Floats  # what x is multiplied by before it is penalised, which is zero for an intercept
    groups: NDArray[np.intp]  # the number of each coefficient's group
    bounds: tuple[Floats, ...]  # the lower and the upper bounds, or empty if there are none
    targets: int


class StudyPenalty(Penalty, Protocol):
    """A penalty that a study's options can ask for."""

    titles: ClassVar[Titles]

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        """Map each of this penalty's error messages to a value that is true if the study deserves it."""

    @classmethod
    def of(cls, study: Any, inputs: PenaltyInputs) -> Penalty:
        """Build the penalty that the study asks for."""
