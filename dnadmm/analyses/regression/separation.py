"""Fits of classes or events with no penalty, which may have no finite optimum.

If some rows can be predicted perfectly, their loss keeps falling as the coefficients run off, and far enough
out the certificate holds although the point is arbitrary. So when a fit leaves rows saturated, the agents
fit again from half-way. A true optimum is found again; an arbitrary point is not.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Status
from dnadmm.base.names import listing
from dnadmm.protocol.fitting import Fitting
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script

LOOSEST_TOLERANCE = 1e-9  # a looser fit could stop before any row is saturated

_MOVED = 2e-5  # of a saturated row's linear predictor; a certified optimum is a hundred times as precise
_NEARLY, _ROUGHLY_MOVED = (
    1e-7,
    1e-2,
)  # the residual of a fit that stalled but still tells, and what it tells by
_LEADS, _RUNS = 0.4, 0.02  # of the largest standardised coefficient, and of the largest change in one


def seen_to_run_off(fit: Fit, run: Run, regression: SiteRegression) -> Script[bool]:
    """Whether no site's loss rises along x's largest coefficient, or along x. That proves it.

    A column of many values needs a huge coefficient to saturate anything, which a fit may never reach.
    """
    x = fit.points[0]
    if regression.study.bounded or not fit.loss < fit.null_loss:
        return False
    for direction in np.sign(x) * (np.arange(len(x)) == np.abs(x).argmax()), x:
        if (never := regression.likelihood.never_rises(direction)) is None:
            break
        if not (yield from run.anywhere(sums.LOSS_RISES, not never)):
            return True
    return False


def is_settled(fit: Fit) -> bool:
    """A fit that runs off may stall just short of its tolerance."""
    return fit.status is Status.CONVERGED or (fit.stalled and fit.residual < _NEARLY)


def confirm_finite(
    first: Fit, fitting: Fitting, regression: SiteRegression
) -> Script[tuple[Fit, Floats | None, Floats]]:
    """Also gives the second fit's model, if there is one, and the family's totals, which ride on the sum."""
    run, (before, saturated) = fitting.run, regression.likelihood.margins(first.points[0])
    with_goodness = run.study.has_likelihood and run.can_send(sums.PERFECT_WITH_GOODNESS)
    own = regression.totals(first.points[0]) if with_goodness else {}
    what = sums.PERFECT_WITH_GOODNESS if own else sums.PERFECT
    anywhere, totals = yield from run.anywhere_with_totals(what, bool(saturated.any()), own.values())
    if not anywhere:
        return first, None, totals
    model, limits = regression.model(first.points[0]), regression.regulariser
    held = ((model == limits.lower) | (model == limits.upper)) & run.can.tidy_starts  # these cannot run off
    second = yield from fitting.script(np.where(held.ravel(), first.points, first.points / 2))
    if not is_settled(second):
        return second, None, totals
    after = regression.likelihood.margins(second.points[0])[0]
    worse = first if second.status is Status.CONVERGED else second
    least = _MOVED if worse.status is Status.CONVERGED else _ROUGHLY_MOVED
    moved = saturated & (np.abs(after - before) > least * np.abs(before))
    if not (yield from run.anywhere(sums.PERFECT, bool(moved.any()))):
        return worse, None, totals
    return replace(first, status=Status.DIVERGED), regression.model(second.points[0]), totals


def separating(model: Floats, other: Floats | None, deviation: Floats, names: Sequence[str]) -> str:
    """The columns that run off: those on which two fits differ or, with one fit, those that lead it."""
    sizes = (np.abs(model if other is None else model - other).max(axis=0) * deviation)[: len(names)]
    least = (_LEADS if other is None else _RUNS) * sizes.max(initial=0.0)
    return listing([*{names[at]: 0 for at in np.argsort(-sizes, kind="stable") if sizes[at] > least}])
