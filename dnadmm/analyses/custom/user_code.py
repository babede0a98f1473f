"""A user's loss and penalty, wrapped so that the method can rely on what they return."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dnadmm.base.arrays import Floats, length
from dnadmm.base.errors import InputError
from dnadmm.solver.losses.curvature import MatrixCurvature
from dnadmm.solver.method.search import OVERFLOW

_NODES = 4  # at which a penalty's slope is sampled between two points
_LADDER = (1e-12, 1e-9, 1e-6, 1e-3, 1.0)  # steps of the prox, over the step that suits the loss


class OwnLoss(Protocol):
    """A smooth convex function, defined for every x of shape (size,)."""

    def value(self, x: Floats, /) -> Any:
        """A number."""

    def gradient(self, x: Floats, /) -> Any:
        """Shape (size,)."""

    def hessian(self, x: Floats, /) -> Any:
        """Shape (size, size), dense or sparse."""


class OwnPenalty(Protocol):
    """A convex function g. If it has `value(x)` too, that counts in the objective that is reported."""

    def prox(self, v: Floats, step: float, /) -> Any:
        """The z that minimises g(z) + ‖z − v‖² / (2·step)."""


def _checked(result: Any, shape: tuple[int, ...], what: str) -> Floats:
    """A copy, since the user's code may use its array again."""
    array = np.asarray(result.toarray() if hasattr(result, "toarray") else result)
    if array.dtype.kind not in "biuf":
        kind = array.dtype if isinstance(result, np.ndarray) else type(result).__name__
        raise InputError(f"the {what} should be real numbers, not {kind}", f"its {what} is not numbers")
    if array.shape != shape and not array.size == math.prod(shape) == 1:
        message = f"the {what} has shape {array.shape}, not {shape}"
        raise InputError(message, public=f"its {what} has the wrong shape")
    return array.astype(float).reshape(shape)


@dataclass(frozen=True)
class CheckedLoss:
    """Each call gets a copy, since the user's code may write to its argument.

    The search tries far points, where formulas overflow. Such a point is dropped, and is no error.
    """

    own: OwnLoss
    units: Floats | float = 1.0  # the user's x is this times the x here
    unknown: float = 0.0  # stands for every entry of a Hessian that overflows
    quadratic = False

    def value(self, x: Floats) -> float:
        value = float(self._call("value", x, ()))
        return value if abs(value) < OVERFLOW else OVERFLOW

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        pairs = [(self.value(x), self.units * self._call("gradient", x, x.shape)) for x in points]
        values = [value if np.isfinite(gradient).all() else OVERFLOW for value, gradient in pairs]
        return np.array(values), np.array([gradient for _, gradient in pairs])

    def curvature(self, x: Floats) -> MatrixCurvature:
        hessian = self._call("hessian", x, 2 * x.shape) * np.outer(self.units, self.units)
        return MatrixCurvature(hessian if np.isfinite(hessian).all() else np.full_like(hessian, self.unknown))

    def check(self, start: Floats) -> None:
        for method, shape in (("value", ()), ("gradient", start.shape), ("hessian", 2 * start.shape)):
            if not np.isfinite(result := self._call(method, start, shape)).all():
                fault = f"loss's {method} is NaN or infinite at the starting point"
                where = "which is zero, or the nearest point that the penalty allows"
                raise InputError(f"the {fault}, {where}", public=f"its {fault}")
        if result.diagonal().min() < -1e-9 * np.abs(result).max():
            fault = "loss is not convex: its hessian has a negative diagonal entry"
            raise InputError(f"the {fault}", public=f"its {fault}")

    def _call(self, method: str, x: Floats, shape: tuple[int, ...]) -> Floats:
        try:
            return _checked(getattr(self.own, method)(x * self.units), shape, f"loss's {method}")
        except (OverflowError, FloatingPointError):
            return np.full(shape, math.inf)


@dataclass(frozen=True)
class CheckedPenalty:
    own: OwnPenalty

    def stated(self, x: Floats) -> float | None:
        """Every x here came out of the prox, so an infinite value is a constraint missed by rounding."""
        if not hasattr(self.own, "value"):
            return None
        value = float(_checked(self.own.value(x.copy()), (), "penalty's value"))
        return value if math.isfinite(value) else None

    def value(self, x: Floats) -> float:
        return self.stated(x) or 0.0

    def prox(self, v: Floats, metric: Floats) -> Floats:
        z = self._prox(v, 1 / float(metric[0]))
        if not np.isfinite(z).all() and math.isfinite(length(v)):
            fault = "penalty's prox is NaN or infinite"
            raise InputError(f"the {fault} for a finite v, at step {1 / metric[0]:g}", public=f"its {fault}")
        return z

    def rise(self, start: Floats, end: Floats, step: float) -> float:
        """g(end) − g(start): as stated, or else from the prox, as the integral of g's slope between the two.

        Ranked by loss alone, every sparser point would be refused. An error here costs only rounds, since
        the certificate needs no value. Gauss's rule keeps off the ends, where a sparse point is on a kink.
        """
        before, after = self.stated(start), self.stated(end)
        if before is not None and after is not None:
            return after - before
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        slopes = [self._subgradient(start + (end - start) * (1 + node) / 2, step) for node in nodes]
        return float(weights @ slopes @ (end - start)) / 2

    def _subgradient(self, x: Floats, step: float) -> Floats:
        """(v − z)/t is a subgradient at z = prox(v, t). A short t keeps z at x, but leaves few digits.

        Each longer one adds digits, and z stays at x because v is offset by the subgradient so far.
        """
        subgradient = np.zeros_like(x)
        for t in step * np.array(_LADDER):
            subgradient += (x - self._prox(x + t * subgradient, float(t))) / t
        return subgradient

    def _prox(self, v: Floats, step: float) -> Floats:
        return _checked(self.own.prox(v.copy(), step), v.shape, "penalty's prox")
