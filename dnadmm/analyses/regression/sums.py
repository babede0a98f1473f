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
    name="whether a site has one outcome only",
    shows="yes or no, for a site whose own intercept then fits all its rows",
    topic=_FLAGS,
)
MOMENTS = Disclosure(
    name="means and spreads",
    shows="those of each column and target, and so each level's count",
    topic=_MOMENTS,
)
PARTIAL_ROWS = Disclosure(
    name="whether a row has a share, or a weight under 1",
    shows="yes or no, where a share is an outcome between 0 and 1",
    topic=_FLAGS,
)
NULL_SLOPE = Disclosure(
    name="slope and curvature of the null model",
    shows="those of the loss under one intercept for all sites, at each value tried",
    topic=CHECKS.topic,
)

# During the fit.
COLLINEARITY = Disclosure(
    name="curvature where columns may be collinear",
    shows="the Hessian along any directions in which the columns barely vary",
    topic=CHECKS.topic,
)
WEIGHTED_MOMENTS = Disclosure(
    name="weighted means and spreads",
    shows="those of each column with rows weighted by their curvature, which can favour a few rows",
    topic=_MOMENTS,
)
LOSS_RISES = Disclosure(
    name="whether the loss ever rises in one direction",
    shows="yes or no, which tells whether a column or the model orders the events perfectly",
    topic=_FLAGS,
)
PERFECT = Disclosure(
    name="whether a row is predicted perfectly",
    shows="yes or no, which can show that the model all but gives some row's outcome",
    topic=_FLAGS,
)
PERFECT_WITH_GOODNESS = Disclosure(
    name="whether a row is predicted perfectly, and goodness of fit",
    shows="that yes or no, together with the log-likelihood and Pearson's χ²",
    topic=_FIGURES,
)

# In a cross-validation.
FOLD_EVENTS = Disclosure(
    name="events in each fold",
    shows="the count of rows with and without an event, or of each class, however small",
    topic=_FOLDS,
)
FOLD_WEIGHTS = Disclosure(
    name="each fold's weight",
    shows="the total of its rows' weights",
    topic=_FOLDS,
)
FOLD_CLUSTERS = Disclosure(
    name="each fold's weight, and the number of clusters",
    shows="the size of each fold and the count of all clusters, but no cluster's name",
    topic=_FOLDS,
)
VALIDATION_LOSSES = Disclosure(
    name="validation losses",
    shows="the loss on each fold's rows at each penalty",
    topic=_FOLDS,
)

# After the fit.
NULL_LOSS = Disclosure(
    name="loss of the null model",
    shows="the loss under one intercept for all sites",
    topic=_FIGURES,
)
CONCORDANCE = Disclosure(
    name="events and concordant pairs",
    shows="the numbers of events and of concordant, discordant and tied pairs, but no time and no stratum",
    topic=_FIGURES,
)
GOODNESS = Disclosure(
    name="goodness of fit",
    shows="the log-likelihood and Pearson's χ² at the optimum, which one badly predicted row can dominate",
    topic=_FIGURES,
)
FRACTIONAL_WEIGHTS = Disclosure(
    name="whether a weight is not whole",
    shows="yes or no, to warn of sampling weights",
    topic=_FLAGS,
)
SEVERAL_EVENTS = Disclosure(
    name="whether a row counts several events or trials",
    shows="yes or no, since only such rows can be overdispersed",
    topic=_FLAGS,
)
PEARSON = Disclosure(
    name="Pearson's χ²",
    shows="its value at the optimum, to warn of overdispersion",
    topic=_FIGURES,
)
INFORMATION = Disclosure(
    name="curvature at the optimum",
    shows="the loss and the whole Hessian, for standard errors",
    topic=CHECKS.topic,
)
NEGATIVE_TIME = Disclosure(
    name="whether a survival time is negative",
    shows="yes or no, to warn of wrong dates",
    topic=_FLAGS,
)
BROKEN_RELATIONS = Disclosure(
    name="whether a row breaks each relation between columns",
    shows="yes or no, for each column that seems constant or seems to follow from others",
    topic=_FLAGS,
)


def variance_profile(variance_name: str, with_hessian: bool) -> Disclosure:
    """Declare the sum by which a model's one variance, such as θ, is searched for."""
    name = f"likelihood and its slope in {variance_name}"
    shows = "both at each value tried"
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
    has_offset = bool(study.parsed_formula and study.parsed_formula.written_terms.offsets)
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
        if family.timed:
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
