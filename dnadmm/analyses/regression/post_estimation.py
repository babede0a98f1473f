"""What follows a fit: its statistics, its standard errors and tests, and what to say of them.

Beside an agent of the first release there is only what that release gives, so that all sites write one model.
"""

import math
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnadmm.analyses.model.document import INTERCEPT, ByName, Covariance, TermTest, Uncertainties, Uncertainty
from dnadmm.analyses.regression.cautions import cluster_notes, variance_notes
from dnadmm.analyses.regression.linear.inference import (
    Inference,
    Information,
    infer,
    standardised,
    why_none,
    why_not,
)
from dnadmm.analyses.regression.refitting import Refitting
from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Status
from dnadmm.base.limits import MAX_COVARIANCE
from dnadmm.data.design.encoding import Encoding
from dnadmm.protocol.census import Census
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally, rows_like
from dnadmm.solver.losses.goodness import Goodness, same_exp


class Assessment:
    """After `script`, `statistics`, `inference` and `notes` are for the model."""

    def __init__(
        self, run: Run, census: Census, encoding: Encoding, refitting: Refitting, fit: Fit, null_loss: float
    ) -> None:
        self._run, self._encoding, self._fit, regression = run, encoding, fit, refitting.regression
        self._regression, self._likelihood, self._totals = regression, regression.likelihood, refitting.totals
        self._loss, self._null_loss = regression.mean_weight * max(fit.loss, 0.0), max(null_loss, 0.0)
        self._cost = refitting.search.cost if refitting.search else 0.0
        self._fitted = np.tile(regression.scaling.live > 0, regression.blocks)
        self._rank = int(self._fitted.sum()) + self._likelihood.site_intercepts * len(census.sites)
        self.statistics = self._likelihood.statistics(self._loss, self._null_loss)
        self.inference: Uncertainties | None = None
        self.notes: list[str] = []

    def script(self, target_total: float, clusters: Floats | None) -> Script[None]:
        """`clusters` are this site's own."""
        run, study = self._run, self._run.study
        if run.revision >= 1 and study.family.counts_events:
            self.statistics["events"] = float(f"{target_total:.12g}")  # it comes from a mean
        if (own := self._likelihood.measures(self._fit.points[0])) is not None:
            total = yield from run.pooled("events and concordant pairs", Tally(own))
            self.statistics |= self._likelihood.measured(total.values)
        if self._fit.status is not Status.CONVERGED:
            return
        if run.revision >= 1 and study.has_likelihood:
            self.statistics |= yield from self._goodness(self._totals)
            x = self._fit.points[0]
            self.notes += yield from variance_notes(run, self._regression, x, self.statistics, self._rank)
        if obstacle := why_not(study, len(self._fit.points[0]), run.revision >= 1):
            self.notes.append(obstacle)
        elif self._fitted.any() or not self._likelihood.absorbs_intercept:
            yield from self._infer(clusters)

    def _goodness(self, totals: Floats | None) -> Script[ByName]:
        regression, own = self._regression, self._regression.totals(self._fit.points[0])
        if totals is None and own:
            totals = (yield from self._run.pooled("goodness of fit", Tally(np.array([*own.values()])))).values
        pooled = dict(zip(own, [] if totals is None else totals.tolist(), strict=True))
        losses, sizes = (self._loss, self._null_loss), (int(regression.rows), self._rank)
        return self._likelihood.goodness(
            Goodness(*losses, *sizes, regression.study.intercept, pooled, self._cost)
        )

    def _infer(self, clusters: Floats | None) -> Script[None]:
        run, regression, x, modern = self._run, self._regression, self._fit.points[0], self._run.revision >= 1
        fitted = self._fitted | (not modern)  # the first release takes all rows or none
        rank, starts = (
            self._rank + int((fitted != self._fitted).sum()),
            range(0, len(x), regression.design.shape[1]),
        )
        terms = [[start + at for start in starts for at in block.span] for block in self._encoding.blocks]

        def decide(total: Information) -> Inference:
            found = infer(regression, x, total, fitted, rank, terms)
            return found if modern else Inference(found.table)

        like = Inference(rows_like(np.zeros(4)))
        if modern:
            like = replace(like, tests=like.table, covariance=rows_like(np.zeros(fitted.sum())))
        own = Information.of(regression, x, clusters)
        found = yield from run.step(Inference, run.sum("curvature at the optimum", own, decide, like))
        if not len(found.table) or len(found.table) != fitted.sum():
            self.notes.append(why_none(regression, found, self._rank, examined=modern))
            return
        self.inference = self._uncertainties(found, fitted)
        self.notes += cluster_notes(run.study, found.clusters, regression.rows)
        if modern and fitted.sum() > MAX_COVARIANCE:
            self.notes.append(f"The covariance matrix is kept for at most {MAX_COVARIANCE} coefficients.")

    def _uncertainties(self, found: Inference, fitted: NDArray[np.bool_]) -> Uncertainties:
        study, encoding = self._run.study, self._encoding
        columns = [*encoding.columns, *[INTERCEPT] * study.intercept]
        every = (encoding.qualified(output, name) for output in encoding.outputs for name in columns)
        names = list(compress(every, fitted))
        apart = bool(study.intercept and fitted[-1] and not encoding.classes)  # whether it has its own field
        rows = [dict(zip(Uncertainty.model_fields, row, strict=False)) for row in found.table.tolist()]
        details: dict[str, Any] = {}
        if found.tests is not None and found.covariance is not None:
            estimates = self._regression.model(self._fit.points[0]).ravel()[fitted]
            statistics = standardised(estimates, found.table[:, 0]).tolist()
            for row, estimate, statistic in zip(rows, estimates.tolist(), statistics, strict=True):
                row |= {"statistic": statistic} | (_ratios(estimate, row) if study.family.ratio else {})
            details = self._details(found.tests, found.covariance, names, int(apart), int(found.clusters))
        each = [Uncertainty(**row) for row in rows]
        intercept = each.pop() if apart else None
        return Uncertainties(
            intercept=intercept, coefficients=dict(zip(names, each, strict=False)), **details
        )

    def _details(
        self, tests: Floats, covariance: Floats, names: list[str], first: int, clusters: int
    ) -> dict[str, Any]:
        """`first` is 1 if the last name is the intercept's, which goes first."""
        study, blocks = self._run.study, self._encoding.blocks
        matrix = np.roll(covariance, first, axis=(0, 1)).tolist()
        names = names[-first:] + names[:-first]
        return {
            "errors": "clustered" if study.cluster else "robust" if study.robust else "classical",
            "clusters": clusters or None,
            "distribution": "t" if study.likelihood.student(study.family) else "z",
            "ratio": study.family.ratio or None,
            "terms": tuple(
                TermTest(term=blocks[int(at)].title, statistic=statistic, df=int(df), p_value=p_value)
                for at, statistic, df, p_value in tests.tolist()
            ),
            "covariance": Covariance(names=names, matrix=matrix) if matrix else None,
        }


def _ratios(estimate: float, row: ByName) -> ByName:
    """None of the three if one is past the range of a float."""
    ratios = {
        "ratio": same_exp(estimate),
        "ratio_low": same_exp(row["low"]),
        "ratio_high": same_exp(row["high"]),
    }
    return ratios if all(0 < ratio < math.inf for ratio in ratios.values()) else {}
