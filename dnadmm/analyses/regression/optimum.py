"""Where a regression's fit ended. Everything that follows the fit is a function of this value."""

from dataclasses import dataclass

import numpy as np

from dnadmm.analyses.model.document import PenaltyPath
from dnadmm.analyses.regression.linear.dependence import Dependence
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Flags, Floats
from dnadmm.protocol.memory import Fit


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """The end of the fit, whose `fit.status` says whether it really is the optimum."""

    fit: Fit
    regression: SiteRegression  # this site's rows, in the coordinates of `fit`
    path: PenaltyPath | None  # of a cross-validation
    dependence: Dependence | None  # in the first coordinates, if columns were examined for collinearity
    totals: Floats | None  # the family's totals at this point, if a sum has carried them already
    notes: tuple[str, ...]
    cause: str  # why the fit did not converge, if known. It reaches the coordinator, so it names no level
    variance_cost: float = 0.0  # minus the log-likelihood, if a variance was searched for
    verdict: str = ""  # of that search

    @property
    def x(self) -> Floats:
        point: Floats = self.fit.points[0]
        return point

    @property
    def loss(self) -> float:
        """The pooled loss, with the rows' weights as they were given."""
        return self.regression.mean_weight * max(self.fit.loss, 0.0)

    @property
    def estimated(self) -> Flags:
        """Which entries of `x` were fitted. The others are of columns that are constant or were left out."""
        return np.tile(self.regression.scaling.live > 0, self.regression.blocks)
