"""The one intercept that suits all sites, where the fit has not found it, and sites that have none."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Halt, Status
from dnadmm.base.names import listing
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.groups import adds_to_fit
from dnadmm.data.design.matrix import DesignMatrix
from dnadmm.protocol.census import Census
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally
from dnadmm.solver.losses.families import Family
from dnadmm.solver.method.search import OVERFLOW

_CLOSE = 1e-7  # a Newton step this short leaves an error of about its square
_MOST_STEPS = 80
_LARGEST = 1e200


def common_intercept(
    run: Run, family: Family, matrix: DesignMatrix, offset: Floats, at: float, unit: float = 1.0
) -> Script[float]:
    """The best beside the offset, by Newton's method within a bracket. It and `at` are in that unit.

    Only sums, products and quotients of agreed totals are taken, so every site finds the same.
    """
    y, weights = matrix.responses[0], matrix.row_weights
    low, high, reach, last = -math.inf, math.inf, 1.0, math.inf
    for _ in range(_MOST_STEPS):
        eta = unit * at + offset
        with np.errstate(over="ignore"):
            own_sums = weights @ family.terms(eta, y)[1] / unit, weights @ family.curvature(eta, y)
        own = Tally(np.clip(own_sums, -_LARGEST, _LARGEST))
        slope, curvature = (yield from run.pooled(sums.NULL_SLOPE, own)).values.tolist()
        low, high = (low, at) if slope > 0 else (at, high)
        step = -slope / max(curvature, 1e-100)
        if abs(step) < _CLOSE:
            return round(float(at + step), 9)
        if low < at + step < high and abs(step) < min(last / 2, 2 * reach):
            at += step
        elif math.isfinite(high - low):
            at = (low + high) / 2
        else:
            at += math.copysign(reach := 2 * reach, step)
        last = abs(step)
    return at


@dataclass(frozen=True)
class CommonModels:
    """`scaling` is the first, in which zero is the null model, and `moments` are those of the set-up."""

    run: Run
    encoding: Encoding
    dataset: Dataset
    scaling: Scaling
    moments: Moments

    def null_loss(self, regression: SiteRegression, fit: Fit) -> Script[float]:
        """As in R it has one intercept for all sites, and the fit's own θ."""
        run, family, start = self.run, regression.likelihood.family, self.scaling.coordinates.offsets[0]
        if regression.likelihood.zero_is_null and not family.variance:
            return regression.mean_weight * fit.null_loss
        matrix = DesignMatrix.of(self.encoding, self.dataset, intercept=False)
        if matrix.offset is not None and family.variance and run.study.intercept:
            start = yield from common_intercept(run, family, matrix, matrix.offset, start)
        losses = family.terms(start + matrix.extras.get("offset", np.zeros(1)), matrix.responses[0])[0]
        own = Tally(np.minimum([matrix.row_weights @ losses], _LARGEST))
        return float((yield from run.pooled(sums.NULL_LOSS, own)).values[0])

    def shared(self, regression: SiteRegression, fit: Fit) -> Script[Floats]:
        """The model to give. Beside fixed site effects, its intercept is the best for all rows together."""
        likelihood, unit = regression.likelihood, float(self.scaling.usual[0])
        model = likelihood.reported(regression.model(fit.points[0]))
        if not likelihood.site_intercepts:
            return model
        slopes = model[0, :-1]
        guess = math.fsum(
            [self.scaling.coordinates.offsets[0], *(-slopes * self.moments.mean[: len(slopes)])]
        )
        if fit.status is Status.CONVERGED and not likelihood.family.quadratic:
            matrix = DesignMatrix.of(self.encoding, self.dataset, intercept=False)
            offset = guess + matrix.columns @ slopes + matrix.extras.get("offset", 0.0)
            guess += unit * (
                yield from common_intercept(self.run, likelihood.family, matrix, offset, 0.0, unit)
            )
        model[0, -1] = guess
        return model


def idle_site_notes(run: Run, census: Census, encoding: Encoding, dataset: Dataset) -> Script[list[str]]:
    """On sites whose own intercept is infinite. Under masks, nobody learns which or how many they are."""
    study, names = run.study, [site.name for site in census.sites]
    if not (study.likelihood.site_intercepts and study.family.saturates):
        return []
    idle = not adds_to_fit(study, encoding, dataset).any()
    own = [OVERFLOW * idle] if study.masked else [idle and name == run.place.name for name in names]
    flags = Tally(np.array([OVERFLOW * (not idle) if study.masked else not idle, *own], float))
    any_adds, *totals = (yield from run.pooled(sums.ONE_OUTCOME, flags)).values.tolist()
    if not any_adds:
        raise Halt.misfit("every site has one outcome only, so its own intercept leaves nothing to fit")
    where = "one site or more" if study.masked else listing(list(compress(names, totals)))
    note = (
        f"At {where}, every row has the same outcome, which the site's own intercept fits by itself: such a "
        "site adds nothing to the coefficients."
    )
    return [note] * any(totals)
