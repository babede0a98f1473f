"""Logistic and Poisson fits with no penalty, which may have no finite optimum.

If some rows can be predicted perfectly, their loss keeps falling as the coefficients run off, and far enough
out the certificate holds although the point is arbitrary. So when a fit leaves rows saturated, the agents
fit again from half-way. A true optimum is found again; an arbitrary point is not.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dnadmm.arrays import Floats
from dnadmm.ending import Status
from dnadmm.linear.regression import Regression
from dnadmm.names import listing
from dnadmm.protocol.fitting import Fitting
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script

LOOSEST_TOLERANCE = 1e-9  # a looser fit could stop before any row is saturated

_SATURATED = 1e-4  # a row's curvature
_MOVED = 2e-5  # of a saturated row's linear predictor; a certified optimum is a hundred times as precise
_LEADS, _RUNS = 0.4, 0.02  # of the largest standardised coefficient, and of the largest change in one


def confirm_finite(first: Fit, fitting: Fitting, regression: Regression) -> Script[tuple[Fit, Floats | None]]:
    """Also gives the second fit's model, if there is one."""
    before = regression.predictors(first.points[0])
    saturated = regression.family.curvature(before, regression.responses[0]) < _SATURATED
    if not (yield from _any_row(fitting.run, saturated)):
        return first, None
    second = yield from fitting.script(first.points / 2)
    if second.status is not Status.CONVERGED:
        return second, None
    moved = saturated & (np.abs(regression.predictors(second.points[0]) - before) > _MOVED * np.abs(before))
    status = Status.DIVERGED if (yield from _any_row(fitting.run, moved)) else first.status
    return replace(first, status=status), regression.model(second.points[0])


def separating(model: Floats, other: Floats | None, deviation: Floats, names: Sequence[str]) -> str:
    """The columns that run off: those on which two fits differ or, with one fit, those that lead it."""
    sizes = (np.abs(model if other is None else model - other)[0] * deviation)[: len(names)]
    least = (_LEADS if other is None else _RUNS) * sizes.max(initial=0.0)
    return listing([names[at] for at in np.argsort(-sizes, kind="stable") if sizes[at] > least])


def _any_row(run: Run, rows: NDArray[np.bool_]) -> Script[bool]:
    return run.anywhere("whether a row is predicted perfectly", bool(rows.any()))
