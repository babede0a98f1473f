"""Find the one intercept that suits all sites' rows, where the fit itself does not give it.

That is so for the null model beside an offset, and for a model in which each site has its own intercept.
This module also notices the sites whose own intercept is infinite.
"""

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

_SHORT_STEP = 1e-7  # a Newton step this short leaves an error of about its square
_DECIMALS = 9  # to which the intercept is rounded
_MOST_STEPS = 80
_LEAST_CURVATURE = 1e-100
_LARGEST_TERM = 1e200  # that one site contributes, so that the sum over sites stays finite


def common_intercept(
    run: Run, family: Family, matrix: DesignMatrix, offset: Floats, guess: float, unit: float = 1.0
) -> Script[float]:
    """Find the intercept that minimises the pooled loss when it is added to each row's `offset`.

    `guess` and the result are multiples of `unit`. The method is Newton's, kept within a bracket. Only sums,
    products and quotients of agreed totals are taken, so every site finds the same.
    """
    y = matrix.responses[0]
    weights = matrix.row_weights
    intercept = guess
    low, high = -math.inf, math.inf
    reach = 1.0  # of the latest move in search of a bracket
    last_step = math.inf
    for _ in range(_MOST_STEPS):
        eta = unit * intercept + offset
        with np.errstate(over="ignore"):
            own_slope = weights @ family.terms(eta, y)[1] / unit
            own_curvature = weights @ family.curvature(eta, y)
        own = Tally(np.clip((own_slope, own_curvature), -_LARGEST_TERM, _LARGEST_TERM))
        slope, curvature = (yield from run.pooled(sums.NULL_SLOPE, own)).values.tolist()
        if slope > 0:
            high = intercept
        else:
            low = intercept

        step = -slope / max(curvature, _LEAST_CURVATURE)
        if abs(step) < _SHORT_STEP:
            return round(float(intercept + step), _DECIMALS)
        if low < intercept + step < high and abs(step) < min(last_step / 2, 2 * reach):
            intercept += step
        elif math.isfinite(high - low):
            intercept = (low + high) / 2
        else:  # there is no bracket yet, so go twice as far as last time
            reach *= 2
            intercept += math.copysign(reach, step)
        last_step = abs(step)
    return intercept


@dataclass(frozen=True)
class CommonModels:
    """This works out the two models that have one intercept for all sites: the null and the reported one."""

    run: Run
    encoding: Encoding
    dataset: Dataset
    scaling: Scaling  # of the first coordinates, in which zero is the null model
    moments: Moments  # as `set_up` pooled them

    def null_loss(self, regression: SiteRegression, fit: Fit) -> Script[float]:
        """Return the null model's pooled loss. As in R, it has one intercept and the fit's own θ."""
        run = self.run
        family = regression.likelihood.family
        if regression.likelihood.zero_is_null and not family.variance:
            return regression.mean_weight * fit.null_loss
        matrix = DesignMatrix.of(self.encoding, self.dataset, intercept=False)
        intercept = self.scaling.coordinates.offsets[0]
        if matrix.offset is not None and family.variance and run.study.intercept:
            intercept = yield from common_intercept(run, family, matrix, matrix.offset, intercept)
        eta = intercept + matrix.extras.get("offset", np.zeros(1))
        losses = family.terms(eta, matrix.responses[0])[0]
        own = Tally(np.minimum([matrix.row_weights @ losses], _LARGEST_TERM))
        return float((yield from run.pooled(sums.NULL_LOSS, own)).values[0])

    def reported(self, regression: SiteRegression, fit: Fit) -> Script[Floats]:
        """Return the coefficients to report, shape (outputs, columns + intercept).

        Beside fixed site effects, the intercept is the best one for all rows together.
        """
        likelihood = regression.likelihood
        model = likelihood.reported(regression.model(fit.points[0]))
        if not likelihood.site_intercepts:
            return model
        slopes = model[0, :-1]
        # This is exact for a quadratic loss, and a first guess for any other.
        null_intercept = self.scaling.coordinates.offsets[0]
        intercept = math.fsum([null_intercept, *(-slopes * self.moments.mean[: len(slopes)])])
        if fit.status is Status.CONVERGED and not likelihood.family.quadratic:
            matrix = DesignMatrix.of(self.encoding, self.dataset, intercept=False)
            eta = intercept + matrix.columns @ slopes + matrix.extras.get("offset", 0.0)
            unit = float(self.scaling.usual[0])
            shift = yield from common_intercept(self.run, likelihood.family, matrix, eta, 0.0, unit)
            intercept += unit * shift
        model[0, -1] = intercept
        return model


def one_outcome_notes(run: Run, census: Census, encoding: Encoding, dataset: Dataset) -> Script[list[str]]:
    """Name the sites whose rows all have one outcome, so that their own intercept is infinite.

    Raise a `Halt` if every site is such. Under masks, nobody learns which or how many they are.
    """
    study = run.study
    if not (study.likelihood.site_intercepts and study.family.saturates):
        return []
    names = [site.name for site in census.sites]
    adds = bool(adds_to_fit(study, encoding, dataset).any())
    # The first flag says that this site adds to the fit. The others say that it does not.
    if study.masked:  # a sum of overflows shows only that there was one
        own = [OVERFLOW, 0.0] if adds else [0.0, OVERFLOW]
    else:
        own = [adds, *(not adds and name == run.place.name for name in names)]
    totals = yield from run.pooled(sums.ONE_OUTCOME, Tally(np.array(own, float)))
    any_adds, *has_one_outcome = totals.values.tolist()
    if not any_adds:
        raise Halt.for_bad_input(
            "every site has one outcome only, so its own intercept leaves nothing to fit"
        )
    if not any(has_one_outcome):
        return []
    where = "one site or more" if study.masked else listing(list(compress(names, has_one_outcome)))
    return [
        f"At {where}, every row has the same outcome, which the site's own intercept fits by itself: such a "
        "site adds nothing to the coefficients."
    ]
