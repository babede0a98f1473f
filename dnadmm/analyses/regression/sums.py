"""Every sum that a regression can send, what each shows, and which studies may send it.

`disclosures` errs towards declaring: a sum is listed if some rows could make the study send it.
"""

from collections.abc import Iterator
from dataclasses import replace

from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.fitting import CHECKS, checks_of
from dnadmm.study import Study

_MOMENTS = "means and spreads"
_FLAGS = "yes-or-no flags"
_FIGURES = "figures of the fit"
_FOLDS = "sizes and losses of folds"

# Before the fit.
ONE_OUTCOME = Disclosure(
    "whether a site has one outcome only", "whether every row of a site has the same outcome", _FLAGS
)
MOMENTS = Disclosure(
    "means and spreads", "each column's mean and spread, and so each level's count", _MOMENTS
)
PARTIAL_ROWS = Disclosure(
    "whether a row has a share, or a weight under 1",
    "whether any row has a share for its outcome, or a weight under 1",
    _FLAGS,
)
NULL_SLOPE = Disclosure(
    "slope and curvature of the null model",
    "the slope and curvature of the loss under one intercept for all sites",
    CHECKS.topic,
)

# During the fit.
COLLINEARITY = Disclosure(
    "curvature where columns may be collinear",
    "the curvature in any directions along which columns may be collinear",
    CHECKS.topic,
)
WEIGHTED_MOMENTS = Disclosure(
    "weighted means and spreads",
    "each column's mean and spread with rows weighted by their curvature, which can favour a few rows",
    _MOMENTS,
)
LOSS_RISES = Disclosure(
    "whether the loss ever rises in one direction",
    "whether the loss ever rises along coefficients that seem to run off",
    _FLAGS,
)
PERFECT = Disclosure(
    "whether a row is predicted perfectly", "whether the model predicts any row perfectly", _FLAGS
)
PERFECT_WITH_GOODNESS = Disclosure(
    "whether a row is predicted perfectly, and goodness of fit",
    "the same, together with the log-likelihood and Pearson's χ²",
    _FIGURES,
)

# In a cross-validation.
FOLD_EVENTS = Disclosure("events in each fold", "the count of events, or of each class, in each fold", _FOLDS)
FOLD_WEIGHTS = Disclosure("each fold's weight", "the total weight of each fold", _FOLDS)
FOLD_CLUSTERS = Disclosure(
    "each fold's weight, and the number of clusters",
    "the number of clusters and each fold's size, but no cluster's name",
    _FOLDS,
)
VALIDATION_LOSSES = Disclosure("validation losses", "each fold's validation loss at each penalty", _FOLDS)

# After the fit.
NULL_LOSS = Disclosure("loss of the null model", "the loss under one intercept for all sites", _FIGURES)
CONCORDANCE = Disclosure(
    "events and concordant pairs",
    "the numbers of events and of concordant pairs, but no time and no stratum",
    _FIGURES,
)
GOODNESS = Disclosure("goodness of fit", "the log-likelihood and Pearson's χ² at the optimum", _FIGURES)
FRACTIONAL_WEIGHTS = Disclosure("whether a weight is not whole", "whether any weight is not whole", _FLAGS)
SEVERAL_EVENTS = Disclosure(
    "whether a row counts several events or trials", "whether any row counts several events or trials", _FLAGS
)
PEARSON = Disclosure("Pearson's χ²", "Pearson's χ² at the optimum, to judge overdispersion", _FIGURES)
INFORMATION = Disclosure("curvature at the optimum", "the whole Hessian at the optimum", CHECKS.topic)
NEGATIVE_TIME = Disclosure(
    "whether a survival time is negative", "whether any survival time is negative", _FLAGS
)
BROKEN_RELATIONS = Disclosure(
    "whether a row breaks each relation between columns",
    "whether any row breaks a relation by which a column seems constant or to follow from others",
    _FLAGS,
)


def variance_profile(variance_name: str, with_hessian: bool) -> Disclosure:
    """Declare the sum by which a model's one variance, such as θ, is searched for."""
    name = f"likelihood and its slope in {variance_name}"
    shows = f"the likelihood and its slope in {variance_name} at each value tried"
    if with_hessian:
        name += ", with curvature"
        shows += ", with the whole Hessian, which REML needs"
    return Disclosure(name, shows, CHECKS.topic)


def disclosures(study: Study) -> Iterator[Disclosure]:
    """Yield the sums that this study may send, in about the order in which it would."""
    yield from _before_the_fit(study)
    yield from _during_the_fit(study)
    if study.l1 == "auto":
        yield from _in_cross_validation(study)
    yield from _after_the_fit(study)


def _before_the_fit(study: Study) -> Iterator[Disclosure]:
    family = study.family
    likelihood = study.likelihood
    if likelihood.site_intercepts and family.saturates:
        yield ONE_OUTCOME
    if likelihood.absorbs_intercept:
        yield replace(MOMENTS, shows=f"{MOMENTS.shows}, and each column's spread within sites and strata")
    else:
        yield MOMENTS
    if study.weighted and family.classifies:
        yield PARTIAL_ROWS
    has_offset = bool(study.parsed and study.parsed.written_terms.offsets)
    offset_needs_intercept = has_offset and not (family.in_target_units or family.timed)
    if offset_needs_intercept or (likelihood.site_intercepts and not family.quadratic):
        yield NULL_SLOPE


def _during_the_fit(study: Study) -> Iterator[Disclosure]:
    family = study.family
    yield checks_of(study)
    yield COLLINEARITY
    if not family.quadratic:
        yield WEIGHTED_MOMENTS
    if family.saturates and (study.unpenalised or not study.penalties):
        yield LOSS_RISES
        yield PERFECT
        if study.has_likelihood:
            yield PERFECT_WITH_GOODNESS
    if variance := study.likelihood.variance_parameter(family):
        yield variance_profile(variance.name, study.likelihood.sums_hessian)


def _in_cross_validation(study: Study) -> Iterator[Disclosure]:
    if study.family.saturates:
        yield FOLD_EVENTS
    if study.cluster:
        yield FOLD_CLUSTERS
    elif study.weighted:
        yield FOLD_WEIGHTS
    yield VALIDATION_LOSSES


def _after_the_fit(study: Study) -> Iterator[Disclosure]:
    family = study.family
    if family.variance or not study.likelihood.zero_is_null:
        yield NULL_LOSS
    if family.timed:
        yield CONCORDANCE
        yield NEGATIVE_TIME
    if study.has_likelihood:
        yield GOODNESS
        yield from _for_cautions(study)
        if study.share_curvature or study.masked:
            yield _information(study)
    if not study.penalties:
        yield BROKEN_RELATIONS


def _for_cautions(study: Study) -> Iterator[Disclosure]:
    if study.robust or study.family.estimates_dispersion:
        return
    if study.weights:
        yield FRACTIONAL_WEIGHTS
    if study.family.may_overdisperse:
        yield SEVERAL_EVENTS
        yield PEARSON


def _information(study: Study) -> Disclosure:
    if study.cluster:
        scores = f"the number of clusters and the products of their scores, but no value of {study.cluster}"
    elif study.robust:
        scores = "products of columns weighted by the rows' squared residuals, for robust errors"
    else:
        return INFORMATION
    return replace(INFORMATION, shows=f"{INFORMATION.shows}, with {scores}", topic="products of scores")
