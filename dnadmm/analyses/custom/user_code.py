"""Wrap a user's loss and penalty, so that the method can rely on what they return."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dnadmm.base.arrays import Floats, length
from dnadmm.base.errors import InputError
from dnadmm.solver.losses.curvature import MatrixCurvature
from dnadmm.solver.method.search import OVERFLOW

_GAUSS_NODES = 4  # at which a penalty's slope is sampled between two points
_PROX_STEPS = (1e-12, 1e-9, 1e-6, 1e-3, 1.0)  # as multiples of the step that suits the loss
_ROUNDING = 1e-9  # a diagonal entry may be negative by this share of the Hessian's largest entry


class OwnLoss(Protocol):
    """A user's loss is a smooth convex function, defined for every x of shape (size,)."""

    def value(self, x: Floats, /) -> Any:
        """Return the loss at x, as a number."""

    def gradient(self, x: Floats, /) -> Any:
        """Return the gradient at x, with shape (size,)."""

    def hessian(self, x: Floats, /) -> Any:
        """Return the Hessian at x, dense or sparse, with shape (size, size)."""


class OwnPenalty(Protocol):
    """A user's penalty is a convex function g. If it has `value(x)` too, the reported objective counts it."""

    def prox(self, v: Floats, step: float, /) -> Any:
        """Return the z that minimises g(z) + ‖z − v‖² / (2·step)."""


def _checked(result: Any, shape: tuple[int, ...], what: str) -> Floats:
    """Convert what the user's code returned to floats of this shape, or raise an `InputError`.

    The array is a copy, since the user's code may use its own again.
    """
    array = np.asarray(result.toarray() if hasattr(result, "toarray") else result)
    if array.dtype.kind not in "biuf":
        kind = array.dtype if isinstance(result, np.ndarray) else type(result).__name__
        raise InputError(f"the {what} should be real numbers, not {kind}", f"its {what} is not numbers")
    is_single_number = array.size == 1 and math.prod(shape) == 1
    if array.shape != shape and not is_single_number:
        message = f"the {what} has shape {array.shape}, not {shape}"
        raise InputError(message, public=f"its {what} has the wrong shape")
    return array.astype(float).reshape(shape)


@dataclass(frozen=True)
class CheckedLoss:
    """This presents a user's loss as the solver's `Loss`.

    Each call gets a copy of x, since the user's code may write to its argument.

    The search tries far points, where formulas overflow. Such a point is dropped, and is no error.
    """

    own: OwnLoss
    units: Floats | float = 1.0  # the user's x is this times the x here
    overflowed_entry: float = 0.0  # stands for every entry of a Hessian that overflows
    quadratic = False

    def value(self, x: Floats) -> float:
        """Return the loss at x, or `OVERFLOW` if it is huge or not a number."""
        value = float(self._call("value", x, ()))
        return value if abs(value) < OVERFLOW else OVERFLOW

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the losses, shape (k,), and the gradients, shape (k, size), at k points."""
        values, gradients = [], []
        for x in points:
            value = self.value(x)
            gradient = self.units * self._call("gradient", x, x.shape)
            values.append(value if np.isfinite(gradient).all() else OVERFLOW)
            gradients.append(gradient)
        return np.array(values), np.array(gradients)

    def curvature(self, x: Floats) -> MatrixCurvature:
        hessian = self._call("hessian", x, (len(x), len(x))) * np.outer(self.units, self.units)
        if not np.isfinite(hessian).all():
            hessian = np.full_like(hessian, self.overflowed_entry)
        return MatrixCurvature(hessian)

    def check(self, start: Floats) -> None:
        """Raise an `InputError` if the loss is not finite at the starting point, or is plainly not convex."""
        size = len(start)
        self._finite_at_start("value", start, ())
        self._finite_at_start("gradient", start, (size,))
        hessian = self._finite_at_start("hessian", start, (size, size))
        if hessian.diagonal().min() < -_ROUNDING * np.abs(hessian).max():
            fault = "loss is not convex: its hessian has a negative diagonal entry"
            raise InputError(f"the {fault}", public=f"its {fault}")

    def _finite_at_start(self, method: str, start: Floats, shape: tuple[int, ...]) -> Floats:
        """Return what the method gives at the starting point, and raise an `InputError` unless finite."""
        result = self._call(method, start, shape)
        if not np.isfinite(result).all():
            fault = f"loss's {method} is NaN or infinite at the starting point"
            where = "which is zero, or the nearest point that the penalty allows"
            raise InputError(f"the {fault}, {where}", public=f"its {fault}")
        return result

    def _call(self, method: str, x: Floats, shape: tuple[int, ...]) -> Floats:
        """Call the user's method of that name at x, in the user's units. An overflow gives infinities."""
        try:
            return _checked(getattr(self.own, method)(x * self.units), shape, f"loss's {method}")
        except (OverflowError, FloatingPointError):
            return np.full(shape, math.inf)


@dataclass(frozen=True)
class CheckedPenalty:
    """This presents a user's penalty as the solver's `Penalty`."""

    own: OwnPenalty

    def stated_value(self, x: Floats) -> float | None:
        """Return the penalty's own value at x, or None if it states none that is finite.

        Every x here came out of the prox, so an infinite value is a constraint missed by rounding.
        """
        if not hasattr(self.own, "value"):
            return None
        value = float(_checked(self.own.value(x.copy()), (), "penalty's value"))
        return value if math.isfinite(value) else None

    def value(self, x: Floats) -> float:
        return self.stated_value(x) or 0.0

    def prox(self, v: Floats, metric: Floats) -> Floats:
        """Apply the user's prox. The entries of `metric` are all equal, and the step is their inverse."""
        z = self._prox(v, 1 / float(metric[0]))
        if not np.isfinite(z).all() and math.isfinite(length(v)):
            fault = "penalty's prox is NaN or infinite"
            raise InputError(f"the {fault} for a finite v, at step {1 / metric[0]:g}", public=f"its {fault}")
        return z

    def rise(self, start: Floats, end: Floats, step: float) -> float:
        """Return g(end) − g(start): as stated, or else as the integral of g's slope, found from the prox.

        Ranked by loss alone, every sparser point would be refused. An error here costs only rounds, since
        the certificate needs no value. Gauss's rule keeps off the ends, where a sparse point is on a kink.
        """
        before = self.stated_value(start)
        after = self.stated_value(end)
        if before is not None and after is not None:
            return after - before
        nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
        slopes = [self._subgradient(start + (end - start) * (1 + node) / 2, step) for node in nodes]
        return float(weights @ slopes @ (end - start)) / 2

    def _subgradient(self, x: Floats, step: float) -> Floats:
        """Estimate a subgradient of the penalty at x from its prox alone.

        (v − z)/t is a subgradient at z = prox(v, t). A short t keeps z at x, but leaves few digits. Each
        longer one adds digits, and z stays at x because v is offset by the subgradient so far.
        """
        subgradient = np.zeros_like(x)
        for t in step * np.array(_PROX_STEPS):
            subgradient += (x - self._prox(x + t * subgradient, float(t))) / t
        return subgradient

    def _prox(self, v: Floats, step: float) -> Floats:
        return _checked(self.own.prox(v.copy(), step), v.shape, "penalty's prox")
