"""Tell whether a fit of classes or events with no penalty has a finite optimum.

If some rows can be predicted perfectly, their loss keeps falling as the coefficients run off. Far enough out
those rows are saturated, which means that they have next to no curvature, and the certificate holds although
the point is arbitrary. So when a fit leaves rows saturated, the agents fit again from half-way. A true
optimum is found again; an arbitrary point is not.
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

_SETTLED_RESIDUAL = 1e-7  # a fit that stalls below this is still close enough to compare with another

# A saturated row has moved if its linear predictor differs by this share between two fits.
_MOVED = 2e-5  # if both are certified, which makes them a hundred times as precise
_MOVED_IF_STALLED = 1e-2

# A column is named as running off if it reaches this share of the largest of its kind.
_SHARE_OF_LARGEST_COEFFICIENT = 0.4
_SHARE_OF_LARGEST_CHANGE = 0.02


def seen_to_run_off(fit: Fit, run: Run, regression: SiteRegression) -> Script[bool]:
    """Say whether no site's loss ever rises along x's largest coefficient, or along x itself.

    Either proves that there is no finite optimum. The proof is needed because a column of many values
    saturates no row until its coefficient is huge, which a fit may never reach.
    """
    x = fit.points[0]
    if regression.study.bounded or not fit.loss < fit.null_loss:
        return False
    is_largest = np.arange(len(x)) == np.abs(x).argmax()
    for direction in (np.sign(x) * is_largest, x):
        never_rises = regression.likelihood.never_rises(direction)
        if never_rises is None:  # this likelihood cannot tell
            return False
        rises_somewhere = yield from run.anywhere(sums.LOSS_RISES, not never_rises)
        if not rises_somewhere:
            return True
    return False


def is_settled(fit: Fit) -> bool:
    """Say whether the fit converged, or stalled just short of that, as one that runs off may."""
    return fit.status is Status.CONVERGED or (fit.stalled and fit.residual < _SETTLED_RESIDUAL)


def confirm_finite(
    first: Fit, fitting: Fitting, regression: SiteRegression
) -> Script[tuple[Fit, Floats | None, Floats]]:
    """If the first fit leaves rows saturated, fit again from half-way and see whether they end up elsewhere.

    Return three things: the fit to keep, which is `DIVERGED` if they do; in that case the second fit's
    coefficients, and otherwise None; and the family's totals at the first fit, which ride on the first sum.
    """
    run = fitting.run
    x = first.points[0]
    margins_before, saturated = regression.likelihood.margins(x)
    with_goodness = run.study.has_likelihood and run.can_send(sums.PERFECT_WITH_GOODNESS)
    own_totals = regression.totals(x) if with_goodness else {}
    what = sums.PERFECT_WITH_GOODNESS if own_totals else sums.PERFECT
    any_saturated, totals = yield from run.anywhere_with_totals(
        what, bool(saturated.any()), own_totals.values()
    )
    if not any_saturated:
        return first, None, totals

    second = yield from fitting.script(_half_way(first, run, regression))
    if not is_settled(second):
        return second, None, totals

    margins_after, _ = regression.likelihood.margins(second.points[0])
    worse = first if second.status is Status.CONVERGED else second
    least_change = _MOVED if worse.status is Status.CONVERGED else _MOVED_IF_STALLED
    moved = saturated & (np.abs(margins_after - margins_before) > least_change * np.abs(margins_before))
    any_moved = yield from run.anywhere(sums.PERFECT, bool(moved.any()))
    if not any_moved:
        return worse, None, totals
    return replace(first, status=Status.DIVERGED), regression.model(second.points[0]), totals


def _half_way(fit: Fit, run: Run, regression: SiteRegression) -> Floats:
    """Halve the fit's point, except for coefficients that are at a bound and so cannot run off."""
    model = regression.model(fit.points[0])
    at_bound = (model == regression.regulariser.lower) | (model == regression.regulariser.upper)
    stays = at_bound & run.can.tidy_starts
    return np.where(stays.ravel(), fit.points, fit.points / 2)


def names_running_off(model: Floats, other: Floats | None, scale: Floats, names: Sequence[str]) -> str:
    """List the columns that run off, the fastest first, by their entries in `names`.

    They are those on which two fits differ most or, with no `other` fit, those with the largest coefficients.
    Both fits have shape (blocks, columns + intercept), and `scale` standardises their coefficients.
    """
    if other is None:
        growth, share = model, _SHARE_OF_LARGEST_COEFFICIENT
    else:
        growth, share = model - other, _SHARE_OF_LARGEST_CHANGE
    sizes = (np.abs(growth).max(axis=0) * scale)[: len(names)]
    least = share * sizes.max(initial=0.0)
    running = [names[at] for at in np.argsort(-sizes, kind="stable") if sizes[at] > least]
    return listing(list(dict.fromkeys(running)))
