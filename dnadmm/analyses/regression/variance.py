"""The search for a model's one variance: the negative binomial's 1/θ, or that of the sites' intercepts.

At each variance the coefficients have a convex fit, with its certificate. What is left of the likelihood is
not convex in the variance, so that has none. The search narrows each bracket across which the slope is
seen to change sign, and keeps the likeliest peak, which may be zero.

Only arithmetic and square roots of agreed totals are taken, so every site tries the same variances.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Status
from dnadmm.protocol.memory import Fit, Review
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally
from dnadmm.solver.losses.families import VarianceParameter

_LEAP = 8.0  # between variances, until a bracket is found
_STEP = 4.0  # of a scan
_FINEST, _COARSEST = 1e-7, 1e-2  # relative widths of the last bracket
_NEGLIGIBLE = 1e-12  # of the first guess
_FLAT = 1e-12  # a change in the log-likelihood, for each row
_LARGEST = 1e290


@dataclass(frozen=True)
class _Trial:
    variance: float
    cost: float  # minus the log-likelihood, plus any penalty
    slope: float
    fit: Fit


class _Unfinished(Exception):
    """A fit on the way fell short."""


class VarianceSearch:
    """After `script`, `regression` is at the variance found, and `cost` is minus the log-likelihood there.

    `verdict` is what the search adds to the fit's own reason, or puts in its place if the search fails.
    """

    def __init__(
        self,
        run: Run,
        regression: SiteRegression,
        sought: VarianceParameter,
        fit: Callable[[SiteRegression, Floats], Script[Fit]],
    ) -> None:
        self._run, self.regression, self._sought, self._fit = run, regression, sought, fit
        self._width = min(max(100 * run.study.tol, _FINEST), _COARSEST)
        self._trials: list[_Trial] = []
        self.cost, self.verdict = 0.0, ""

    def script(self, plain: Fit) -> Script[Fit]:
        """From the certified fit at zero."""
        self._latest, sought = plain, self._sought
        try:
            zero = yield from self._try(0.0)
            for variance in self._grid():
                trial = yield from self._try(variance)
                change = max(abs(trial.cost - zero.cost), abs(trial.slope))
                if variance == sought.first and change < _FLAT * self.regression.rows:
                    return self._undetermined(plain)
            best = yield from self._least()
        except _Unfinished:
            if self._latest.stalled and self.regression.likelihood.variance >= sought.most:
                return self._without_optimum(self._latest, sought.if_endless)
            return self._latest
        self.regression, self.cost, fit = self.regression.at(best.variance), best.cost, best.fit
        if not self.regression.likelihood.refits:
            fit = yield from self._fit(self.regression, fit.points)
        if why := sought.if_endless if best.variance >= sought.most else sought.if_zero * (best is zero):
            return self._without_optimum(fit, why)
        if fit.status is Status.CONVERGED:
            peak = f"is where the likelihood peaks, to a relative {2 * self._width:.0e}"
            self.verdict = f"and {sought.name} {peak if best.variance else 'is likeliest at zero'}"
        return fit

    def _grid(self) -> list[float]:
        """A site's intercept begins to matter at a variance of about one over its rows."""
        grid = [self._sought.first]
        while grid[-1] < self._sought.scanned_to:
            grid.append(grid[-1] * _STEP)
        while self._sought.scanned_to and grid[0] * self.regression.rows > 1:
            grid.insert(0, grid[0] / _STEP)
        return grid

    def _least(self) -> Script[_Trial]:
        """Of all the peaks that the trials bracket."""
        trials, most = self._trials, self._sought.most
        while trials[-1].slope < 0 and trials[-1].variance < most:
            yield from self._try(min(_LEAP * trials[-1].variance, most))
        peaks = [trials[0]] * (trials[0].slope >= 0) + [trials[-1]] * (trials[-1].slope < 0)
        for low, high in list(pairwise(trials)):
            if low.slope < 0 <= high.slope:
                peaks.append((yield from self._narrowed(low, high)))
        return min(peaks, key=lambda trial: trial.cost)

    def _narrowed(self, low: _Trial, high: _Trial) -> Script[_Trial]:
        """As in Brent's method: interpolate while the steps keep halving, and otherwise bisect."""
        steps, tried = [math.inf, math.inf], [low, high]
        while high.variance - low.variance > 2 * self._width * high.variance:
            if high.variance < _NEGLIGIBLE * self._sought.first:
                return self._trials[0]
            best = min(low, high, key=lambda trial: abs(trial.slope))
            guess, least = _interpolated(tried[:-4:-1]), self._width * best.variance
            if abs(guess - best.variance) < least:
                guess = best.variance - math.copysign(least, best.slope)
            if not (low.variance < guess < high.variance and abs(guess - best.variance) < steps[-2] / 2):
                guess = math.sqrt(low.variance * high.variance) or high.variance / _LEAP
            steps.append(abs(guess - best.variance))
            share = (guess - low.variance) / (high.variance - low.variance)
            trial = yield from self._try(guess, low.fit.points + share * (high.fit.points - low.fit.points))
            low, high = (trial, high) if trial.slope < 0 else (low, trial)
            tried.append(trial)
        return min(low, high, key=lambda trial: abs(trial.slope))

    def _try(self, variance: float, start: Floats | None = None) -> Script[_Trial]:
        regression, run = self.regression.at(variance), self._run
        likelihood, fit = regression.likelihood, self._latest
        if variance and likelihood.refits:
            self._latest = fit = yield from self._fit(regression, fit.points if start is None else start)
            if fit.status is not Status.CONVERGED:
                self.regression = regression
                raise _Unfinished

        def judge(total: Tally) -> Tally:
            return Tally(likelihood.pooled_profile(total.values, regression.whole))

        own = Tally(np.clip(np.nan_to_num(likelihood.profile(fit.points[0])), -_LARGEST, _LARGEST))
        what = sums.variance_profile(self._sought.name, likelihood.sums_hessian)
        cost, slope = (
            yield from run.step(Tally, run.sum(what, own, judge, Tally(np.zeros(2))))
        ).values.tolist()
        if run.study.penalties:
            cost += regression.mean_weight * (fit.objective * regression.rows - fit.loss)
        self._trials.append(_Trial(variance, cost, slope, fit))
        return self._trials[-1]

    def _without_optimum(self, fit: Fit, why: str) -> Fit:
        self.verdict = f"there is no finite optimum: {why}"
        return replace(fit, status=Status.DIVERGED)

    def _undetermined(self, fit: Fit) -> Fit:
        self.verdict = (
            f"not certified: these rows do not determine {self._sought.name}, as when the terms already tell "
            "every site apart. Leave such terms out"
        )
        return replace(fit, status=Status.MAX_ROUNDS, review=Review(True, 0.0, None))


def _interpolated(trials: list[_Trial]) -> float:
    """Where the slope is zero on a hyperbola through three trials, or a line through two. NaN if nowhere."""
    with suppress(ZeroDivisionError):
        latest, *others = trials
        rises = [(other.slope - latest.slope) / (other.variance - latest.variance) for other in others]
        bend = (rises[1] - rises[0]) / (others[1].slope - others[0].slope) if others[1:] else 0.0
        return latest.variance - latest.slope / (rises[0] - others[0].slope * bend)
    return math.nan
