"""What the method needs of a penalty, and what a study does. `study` is the `Study`, a layer above."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats

Titles = dict[tuple[str, ...], str]  # what a penalty is called, by the study's options that are not zero


class Penalty(Protocol):
    def value(self, x: Floats) -> float:
        """g(x) for an x of shape (p,) that is within the bounds, which are not checked."""

    def prox(self, v: Floats, metric: Floats) -> Floats:
        """The z that minimises g(z) + ½ Σ metric·(z − v)². All three have shape (p,), and metric > 0."""


@dataclass(frozen=True)
class Terms:
    """What a penalty is built on. Arrays have shape (p,): a block for each target."""

    rows: float  # that the loss is summed over
    l1: float  # the study's, or a point of its path
    units: Floats  # what x is multiplied by before it is penalised; zero for an intercept
    groups: NDArray[np.intp]
    bounds: tuple[Floats, ...]  # lower and upper, if there are any
    targets: int


class StudyPenalty(Penalty, Protocol):
    titles: ClassVar[Titles]

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        """What to tell the user, and whether to."""

    @classmethod
    def of(cls, study: Any, terms: Terms) -> Penalty: ...
