"""Which options of a regression go together. Each function yields advice for the user."""

from collections.abc import Iterator

from dnadmm.analyses.model.rules import broken, fitting_conflicts, method_conflicts, response_conflicts
from dnadmm.base.names import tidy
from dnadmm.study import Study
from dnadmm.study.formula.tree import columns_in
from dnadmm.study.rules import loss_names
from dnadmm.study.site_hint import site_hint


def conflicts(study: Study) -> Iterator[str]:
    yield from response_conflicts(study)
    yield from _survival_conflicts(study)
    yield from _site_effect_conflicts(study)
    yield from _likelihood_conflicts(study)
    yield from fitting_conflicts(study)
    yield from _robust_error_conflicts(study)
    yield from _label_conflicts(study)
    yield from method_conflicts(study)


def _survival_conflicts(study: Study) -> Iterator[str]:
    formula = study.parsed_formula
    has_times = bool(formula and formula.times)
    strata = formula.written_terms.strata if formula else ()
    if (has_times or strata) and not study.family.timed:
        timed = loss_names(lambda family: family.timed)
        hint = site_hint(study, *(name.name for name in columns_in(*strata)))
        yield f"Surv() and strata() belong to the {timed} loss: add --loss {timed.lower()}{hint}"
    if study.family.timed and not has_times:
        yield f"the {study.family.name} loss needs a formula like Surv(time, event) ~ a + b"


def _site_effect_conflicts(study: Study) -> Iterator[str]:
    family = study.family
    if not study.site_effects:
        return
    if family.timed:
        yield (
            f"the {family.name} loss gives each site its own baseline hazard already: leave out site_effects"
        )
    if family.many_classes:
        yield f"site_effects is not offered with the {family.name} loss"
    if len(study.targets) > 1:
        yield "site_effects is not offered with several targets"
    if study.site_effects == "random" and not family.takes_random_intercept:
        mixed = loss_names(lambda other: other.takes_random_intercept)
        yield f"site_effects random is for the {mixed} loss. The {family.name} loss takes site_effects fixed"


def _likelihood_conflicts(study: Study) -> Iterator[str]:
    yield from broken(study.likelihood.rules(study))
    variance = study.likelihood.variance_parameter(study.family)
    if variance and study.l1 == "auto":
        yield (
            f"l1 auto is not offered with the {study.family.name} loss, since each fold and penalty would "
            f"need its own {variance.name}: give l1 a value"
        )
    if study.has_trials and study.parsed_formula and len(study.parsed_formula.responses) != 2:
        yield "with classes, cbind() takes two counts: write cbind(cases, others)"


def _robust_error_conflicts(study: Study) -> Iterator[str]:
    # In a survival model, clusters also say which rows are one person's, and so may come without errors.
    wants_errors = study.errors == "robust" or (study.robust and not study.family.timed)
    if wants_errors and not (study.share_curvature or study.masked):
        yield (
            "robust and clustered errors need summed Hessians: add --masked, or --share-curvature if sites "
            "may see each other's"
        )


def _label_conflicts(study: Study) -> Iterator[str]:
    classes = study.levels_of(study.targets[0] if study.targets else "label")
    if not classes:
        return
    has_enough = len(classes) >= 2 if study.family.many_classes else len(classes) == 2
    if study.family.classifies and not study.positive and not has_enough:
        yield "a target with declared levels needs two of them, or positive to say which count as 1"
    if not set(classes).issuperset(map(tidy, study.positive)):
        yield "positive names a label that is not among the target's declared levels"
