"""Warn of figures that are computed rightly, but mislead because the rows are not what the model assumes.

What only a site can see is pooled as a flag, so no note names a site. Under masks, a flag does not even show
how many sites have set it.
"""

import math
import shlex
from collections.abc import Mapping

import numpy as np

from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats
from dnadmm.data.dataset import Dataset
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally
from dnadmm.solver.losses.families import Family
from dnadmm.study import Study

_FEW_CLUSTERS = 40
_OVERDISPERSED = 1.25  # which makes standard errors a tenth too small
_BEYOND_CHANCE = 3.0  # standard deviations of a χ² over its degrees of freedom
_ROUNDING = 1e-9  # of a number that is meant to be whole


def variance_notes(
    run: Run, regression: SiteRegression, x: Floats, statistics: Mapping[str, float], rank: int
) -> Script[list[str]]:
    """Say why the model-based errors of a fit by maximum likelihood are wrong, if they seem to be.

    Sampling weights inflate Pearson's χ² too, so beside them it says nothing of overdispersion.
    """
    study = run.study
    if study.robust or study.family.estimates_dispersion:
        return []
    if study.weights and (yield from _has_fractional_weights(run, regression)):
        return [_weights_note(study, regression)]
    if not study.family.may_overdisperse:
        return []
    dispersion = yield from _overdispersion(run, regression, x, statistics, rank)
    return [] if dispersion is None else [_overdispersion_note(study, dispersion)]


def _overdispersion(
    run: Run, regression: SiteRegression, x: Floats, statistics: Mapping[str, float], rank: int
) -> Script[float | None]:
    """Return the dispersion if the outcomes are overdispersed counts, and otherwise None.

    If the fit's statistics do not have the dispersion already, it takes a sum of Pearson's χ².
    """
    if "dispersion" in statistics:
        dispersion = statistics["dispersion"]
        if not _is_overdispersed(dispersion, statistics["df_residual"]):
            return None
        has_counts = yield from _has_counts(run, regression, x, fallback=True)
        return dispersion if has_counts else None

    variances = 1 if run.study.likelihood.variance_parameter(run.study.family) else 0
    freedom = regression.rows - rank - variances
    if freedom <= 0 or not (yield from _has_counts(run, regression, x, fallback=False)):
        return None
    pearson = yield from run.pooled(sums.PEARSON, Tally(np.array([regression.pearson(x)])))
    dispersion = float(pearson.values[0]) / freedom
    return dispersion if _is_overdispersed(dispersion, freedom) else None


def cluster_notes(study: Study, clusters: float, rows: float) -> list[str]:
    """Warn if the clusters are too few, or are single rows. Both counts are over all sites."""
    notes = []
    if clusters == rows:
        notes.append(
            f"Every cluster of {study.cluster} is one row, so these errors allow for no dependence between "
            "rows: they are those of --errors robust. If rows belong together, give --cluster a column that "
            "they share. The same id at two sites is two clusters."
        )
    if 0 < clusters < _FEW_CLUSTERS:
        notes.append(
            f"There are only {clusters:.0f} clusters. With under {_FEW_CLUSTERS}, clustered "
            "standard errors tend to be too small, and p-values too low."
        )
    return notes


def negative_time_notes(run: Run, dataset: Dataset) -> Script[list[str]]:
    """Warn of negative survival times. A Cox fit sees only their order, so nothing else would show them."""
    study = run.study
    if not (study.parsed_formula and study.family.timed):
        return []
    if not (yield from run.anywhere(sums.NEGATIVE_TIME, dataset.negative_times.size > 0)):
        return []
    time = study.parsed_formula.times["stop"]
    condition = f"({study.where}) & {time} >= 0" if study.where else f"{time} >= 0"
    return [
        f"The survival time ({time}) is negative in some rows, which the fit takes as the earliest. Unless "
        "time is meant to begin before zero, those are wrong dates or codes for no value: correct them, or "
        f"leave them out with --where {shlex.quote(condition)}. `dnadmm check` shows a site its own."
    ]


def _has_fractional_weights(run: Run, regression: SiteRegression) -> Script[bool]:
    """Say whether any site has a weight that is neither a whole number nor an exposure.

    If the sites cannot be asked, the total weight may still tell.
    """
    family = regression.family
    rows = regression.likelihood.rows
    weights = rows.extras["weights"]
    is_fractional = not (_are_whole(weights) or _are_exposures(family, weights, rows.y))
    total = np.array(regression.mean_weight * regression.rows)
    total_is_fractional = not (family.takes_exposures or _are_whole(total))
    return run.anywhere(sums.FRACTIONAL_WEIGHTS, is_fractional, fallback=total_is_fractional)


def _are_exposures(family: Family, weights: Floats, y: Floats) -> bool:
    """Say whether y looks like a rate that is weighted by its exposure.

    Such a rate stands for a count, and its model-based errors are right.
    """
    return family.takes_exposures and (not _are_whole(y) or _are_whole(weights * y))


def _are_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) <= _ROUNDING * np.abs(values)).all())


def _weights_note(study: Study, regression: SiteRegression) -> str:
    total = regression.mean_weight * regression.rows
    size = ""
    if not study.has_trials:
        size = f", and the weights of {regression.rows:,.0f} rows add up to {total:,.7g}"
    return (
        f"Some weights in {study.weights} are not whole numbers. Model-based standard errors count a row of "
        f"weight w as w rows{size}. With sampling or propensity weights, those errors and their p-values are "
        f"wrong. {_robust_advice(study)}"
    )


def _has_counts(run: Run, regression: SiteRegression, x: Floats, fallback: bool) -> Script[bool]:
    """Say whether a row at any site counts several events.

    Outcomes of 0 and 1 cannot be overdispersed, although one unlikely event can make Pearson's χ² huge.
    """
    has_counts = regression.family.has_counts(regression.likelihood.fitted(x))
    return run.anywhere(sums.SEVERAL_EVENTS, has_counts, fallback)


def _is_overdispersed(dispersion: float, freedom: float) -> bool:
    """Say whether Pearson's χ² over its degrees of freedom is large enough to matter, and beyond chance."""
    return dispersion >= max(_OVERDISPERSED, 1 + _BEYOND_CHANCE * math.sqrt(2 / freedom))


def _overdispersion_note(study: Study, dispersion: float) -> str:
    is_random = study.site_effects == "random"
    where = " within sites" if is_random else ""
    roughly = "up to about" if is_random else "about"
    sentences = [
        f"The counts are overdispersed: they vary {dispersion:.3g} times as much as the model assumes"
        f"{where}, so its own standard errors are {roughly} {math.sqrt(dispersion):.2g} times too small, "
        "and its p-values too low.",
        _robust_advice(study),
    ]
    if study.weights and not study.family.classifies:
        sentences.append("This does not apply if a weight is a number of identical rows.")
    elif not study.family.classifies:
        sentences.append(f"Or fit them with --loss negbin{' and --site-effects fixed' if is_random else ''}.")
    return " ".join(sentences)


def _robust_advice(study: Study) -> str:
    """Advise robust errors, and name every other option that the study must change to have them."""
    needs = []
    if study.site_effects == "random":
        needs.append("--site-effects fixed")
    if not (study.share_curvature or study.masked):
        needs.append("--share-curvature")
    if study.method == "paper":
        needs.append("--method default")
    beside = f" with {' and '.join(needs)}" if needs else ""
    advice = f"Use --errors robust{beside}, or --cluster if rows belong together."
    if study.site_effects == "random":
        advice += " Fixed effects leave out any term that varies only between sites."
    return advice
