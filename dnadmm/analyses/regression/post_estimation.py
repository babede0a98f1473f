"""What follows a fit: its statistics, its standard errors and tests, and what to say of them."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from dnadmm.analyses.columns.agreed_rows import AgreedRows
from dnadmm.analyses.model.document import INTERCEPT, ByName, Covariance, TermTest, Uncertainties, Uncertainty
from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.cautions import cluster_notes, variance_notes
from dnadmm.analyses.regression.linear.inference import (
    Inference,
    Information,
    infer,
    wald_statistics,
    why_not_identified,
    why_not_offered,
)
from dnadmm.analyses.regression.optimum import Optimum
from dnadmm.base.arrays import Flags, Floats
from dnadmm.base.ending import Status
from dnadmm.base.limits import MAX_COVARIANCE
from dnadmm.data.design.encoding import Encoding
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally, rows_like
from dnadmm.solver.losses.goodness import GoodnessInputs, portable_exp
from dnadmm.study import Study

TABLE_ROW = np.zeros(4)
"""An example of a row in either table of an `Inference`."""


@dataclass(frozen=True)
class PostEstimation:
    statistics: ByName
    inference: Uncertainties | None = None
    notes: tuple[str, ...] = ()


def assess(
    run: Run, rows: AgreedRows, optimum: Optimum, null_loss: float, target_total: float
) -> Script[PostEstimation]:
    """`null_loss` is that of the model with no terms, and `target_total` the pooled sum of the target."""
    study = run.study
    regression = optimum.regression
    likelihood = regression.likelihood
    null_loss = max(null_loss, 0.0)

    statistics = likelihood.statistics(optimum.loss, null_loss)
    if study.family.counts_events:
        statistics["events"] = float(f"{target_total:.12g}")  # rounded, since it comes from a mean
    if (own_measures := likelihood.extra_sums(optimum.x)) is not None:
        measures = yield from run.pooled(sums.CONCORDANCE, Tally(own_measures))
        statistics |= likelihood.extra_statistics(measures.values)
    if optimum.fit.status is not Status.CONVERGED:
        return PostEstimation(statistics)

    rank = int(optimum.estimated.sum()) + likelihood.site_intercepts * len(rows.census.sites)
    notes: list[str] = []
    if study.has_likelihood:
        statistics |= yield from _goodness_of_fit(run, optimum, null_loss, rank)
        notes += yield from variance_notes(run, regression, optimum.x, statistics, rank)
    inference = None
    if obstacle := why_not_offered(study, len(optimum.x)):
        notes.append(obstacle)
    elif optimum.estimated.any() or not likelihood.absorbs_intercept:
        inference, inference_notes = yield from _standard_errors(run, rows, optimum, rank)
        notes += inference_notes
    return PostEstimation(statistics, inference, tuple(notes))


def _goodness_of_fit(run: Run, optimum: Optimum, null_loss: float, rank: int) -> Script[ByName]:
    regression = optimum.regression
    own = regression.totals(optimum.x)
    totals = optimum.totals
    if totals is None and own:
        summed = yield from run.pooled(sums.GOODNESS, Tally(np.array(list(own.values()))))
        totals = summed.values
    pooled = dict(zip(own, [] if totals is None else totals.tolist(), strict=True))
    rows = int(regression.rows)
    has_intercept = regression.study.intercept
    return regression.likelihood.goodness(
        GoodnessInputs(optimum.loss, null_loss, rows, rank, has_intercept, pooled, optimum.variance_cost)
    )


def _standard_errors(
    run: Run, rows: AgreedRows, optimum: Optimum, rank: int
) -> Script[tuple[Uncertainties | None, list[str]]]:
    """Sum the information, from which the root works out the errors. Return them, or None, with notes."""
    regression = optimum.regression
    estimated = optimum.estimated
    count = int(estimated.sum())
    terms = term_positions(rows.encoding, optimum)

    def decide(total: Information) -> Inference:
        return infer(regression, optimum.x, total, estimated, rank, terms)

    table = rows_like(TABLE_ROW)
    like = Inference(table, tests=table, covariance=rows_like(np.zeros(count)))
    own = Information.of(regression, optimum.x, rows.dataset.extras.get("clusters"))
    found = yield from run.step(Inference, run.sum(sums.INFORMATION, own, decide, like))
    if not count or len(found.table) != count:
        return None, [why_not_identified(regression, found, rank)]
    notes = cluster_notes(run.study, found.clusters, regression.rows)
    if count > MAX_COVARIANCE:
        notes.append(f"The covariance matrix is kept for at most {MAX_COVARIANCE} coefficients.")
    return _uncertainties(run.study, rows.encoding, optimum, found), notes


def term_positions(encoding: Encoding, optimum: Optimum) -> list[list[int]]:
    """List, for each term, the positions in x of its coefficients in every block."""
    block_starts = range(0, len(optimum.x), optimum.regression.design.shape[1])
    return [[start + at for start in block_starts for at in term.span] for term in encoding.blocks]


def by_name(
    study: Study, encoding: Encoding, estimated: Flags, figures: list[ByName]
) -> tuple[Uncertainty | None, dict[str, Uncertainty]]:
    """Name the figures of the estimated coefficients, and set the intercept's apart if there is just one."""
    uncertainties = [Uncertainty(**row) for row in figures]
    intercept = uncertainties.pop() if _has_one_intercept(study, encoding, estimated) else None
    return intercept, dict(zip(_names(study, encoding, estimated), uncertainties, strict=False))


def figures_of(found: Inference) -> list[ByName]:
    """Return the standard error, interval and p-value of each estimated coefficient."""
    return [dict(zip(Uncertainty.model_fields, row, strict=False)) for row in found.table.tolist()]


def _uncertainties(study: Study, encoding: Encoding, optimum: Optimum, found: Inference) -> Uncertainties:
    assert found.tests is not None
    assert found.covariance is not None
    estimates = optimum.regression.model(optimum.x).ravel()[optimum.estimated]
    statistics = wald_statistics(estimates, found.table[:, 0])
    figures = figures_of(found)
    for row, estimate, statistic in zip(figures, estimates.tolist(), statistics.tolist(), strict=True):
        row["statistic"] = statistic
        if study.family.ratio:
            row |= _ratios(estimate, row)
    intercept, coefficients = by_name(study, encoding, optimum.estimated, figures)
    return Uncertainties(
        intercept=intercept,
        coefficients=coefficients,
        errors=_kind_of_errors(study),
        clusters=int(found.clusters) or None,
        distribution="t" if study.likelihood.uses_student_t(study.family) else "z",
        ratio=study.family.ratio or None,
        terms=tuple(
            TermTest(term=encoding.blocks[int(at)].title, statistic=statistic, df=int(df), p_value=p_value)
            for at, statistic, df, p_value in found.tests.tolist()
        ),
        covariance=_covariance(study, encoding, optimum.estimated, found.covariance),
    )


def _names(study: Study, encoding: Encoding, estimated: Flags) -> list[str]:
    """Name the estimated entries of x, in which each block ends with its intercept."""
    columns = [*encoding.columns, INTERCEPT] if study.intercept else encoding.columns
    every = (encoding.qualified(output, name) for output in encoding.outputs for name in columns)
    return list(compress(every, estimated))


def _has_one_intercept(study: Study, encoding: Encoding, estimated: Flags) -> bool:
    """With classes there is an intercept for each, and those stand among the coefficients."""
    return bool(study.intercept and estimated[-1] and not encoding.classes)


def _covariance(study: Study, encoding: Encoding, estimated: Flags, matrix: Floats) -> Covariance | None:
    """Put the intercept first, as R does. The matrix is empty if it was too large to keep."""
    if not len(matrix):
        return None
    names = _names(study, encoding, estimated)
    if _has_one_intercept(study, encoding, estimated):
        names.insert(0, names.pop())
        matrix = np.roll(matrix, 1, axis=(0, 1))
    return Covariance(names=names, matrix=matrix.tolist())


def _kind_of_errors(study: Study) -> str:
    if study.cluster:
        return "clustered"
    return "robust" if study.robust else "classical"


def _ratios(estimate: float, figures: ByName) -> ByName:
    """Return the ratio and its interval, or nothing if one of the three is past the range of a float."""
    ratios = {
        "ratio": portable_exp(estimate),
        "ratio_low": portable_exp(figures["low"]),
        "ratio_high": portable_exp(figures["high"]),
    }
    return ratios if all(0 < ratio < math.inf for ratio in ratios.values()) else {}
