"""The elastic net in a box: the lasso, ridge and bounds on coefficients are its special cases."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.penalties.penalty import PenaltyInputs, Titles


@dataclass(frozen=True)
class ElasticNet:
    """Σ l1·|x| + ½ Σ l2·x² within lower ≤ x ≤ upper. Every array has shape (p,).

    Weights of zero leave a coordinate, such as the intercept, unpenalised. Bounds may be infinite.
    """

    l1: Floats
    l2: Floats
    lower: Floats | None = None
    upper: Floats | None = None
    titles: ClassVar[Titles] = {("l1",): "lasso", ("l2",): "ridge", ("l1", "l2"): "elastic net"}

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        has_more = len(study.penalties) > 1 or study.lower or study.upper or len(study.targets) > 1
        rule = "l1 auto combines with l2 and nonnegative only, and with one target"
        return {rule: study.l1 == "auto" and has_more}

    @classmethod
    def of(cls, study: Any, inputs: PenaltyInputs) -> Self:
        l1 = inputs.rows * inputs.l1 * inputs.units
        l2 = inputs.rows * study.l2 * inputs.units**2
        return cls(l1, l2, *inputs.bounds)

    def value(self, x: Floats) -> float:
        return float(self.l1 @ np.abs(x) + 0.5 * ((self.l2 * x) @ x))

    def prox(self, v: Floats, metric: Floats) -> Floats:
        """Soft-threshold, shrink, then clip: in one dimension the nearest feasible point is the best."""
        threshold = self.l1 / metric
        z = v - np.minimum(np.maximum(v, -threshold), threshold)
        z *= metric / (metric + self.l2)
        if self.lower is not None:
            np.maximum(z, self.lower, out=z)
        if self.upper is not None:
            np.minimum(z, self.upper, out=z)
        return z

    def on(self, columns: Indices | slice) -> "ElasticNet":
        """Return the penalty of these coordinates alone."""
        return ElasticNet(
            l1=self.l1[columns],
            l2=self.l2[columns],
            lower=None if self.lower is None else self.lower[columns],
            upper=None if self.upper is None else self.upper[columns],
        )

    def holds(self, x: Floats) -> NDArray[np.bool_]:
        """Flag the coordinates that are at a kink: at a bound, or at zero under a lasso."""
        lower, upper = self._bounds
        held: NDArray[np.bool_] = ((x == 0) & (self.l1 > 0)) | (x <= lower) | (x >= upper)
        return held

    def pull(self, x: Floats, gradient: Floats) -> Floats:
        """Return how fast a loss of this gradient plus the penalty falls, as each coordinate moves.

        It moves up or down, whichever is better and within its bounds. A positive pull frees it from a kink.
        """
        lower, upper = self._bounds
        slope = gradient + self.l2 * x
        up = -slope - np.where(x < 0, -self.l1, self.l1)
        down = slope - np.where(x > 0, -self.l1, self.l1)
        return np.maximum(np.where(x < upper, up, -np.inf), np.where(x > lower, down, -np.inf))

    def smooth_piece(self, x: Floats, gradient: Floats) -> tuple[Floats, Floats, Floats]:
        """Describe the stretch between kinks that each coordinate is on, or that the gradient pulls it onto.

        Return the penalty's slope at x on that stretch, and the stretch's lower and upper ends.
        """
        lower, upper = self._bounds
        kinked_at_zero = self.l1 > 0
        positive = np.where(x != 0, x > 0, gradient < 0)
        low = np.maximum(lower, np.where(kinked_at_zero & positive, 0.0, -np.inf))
        high = np.minimum(upper, np.where(kinked_at_zero & ~positive, 0.0, np.inf))
        return self.l2 * x + np.where(positive, self.l1, -self.l1), low, high

    @property
    def _bounds(self) -> tuple[Floats | float, Floats | float]:
        lower = -np.inf if self.lower is None else self.lower
        upper = np.inf if self.upper is None else self.upper
        return lower, upper
