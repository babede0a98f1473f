"""Which options go together in any study that fits a model. Each function yields advice for the user."""

from collections.abc import Iterator, Mapping

from dnadmm.solver.losses.families import FAMILIES
from dnadmm.solver.penalties import PENALTIES
from dnadmm.study import Study
from dnadmm.study.rules import loss_names


def broken(rules: Mapping[str, object]) -> Iterator[str]:
    """Yield the advice of each rule that is broken. Penalties and likelihoods state theirs in this form."""
    return (advice for advice, is_broken in rules.items() if is_broken)


def response_conflicts(study: Study) -> Iterator[str]:
    if study.by:
        yield "by belongs to a first table: ask for one with --describe"
    if study.formula and (study.target or study.features):
        yield "a formula names its own response and terms: leave out target and features"
    if study.positive and study.parsed_formula and study.parsed_formula.computes_response:
        yield "positive needs a column of labels as the response: the formula computes its own"


def fitting_conflicts(study: Study) -> Iterator[str]:
    if study.robust and not study.has_likelihood:
        losses = loss_names(lambda family: family.likelihood)
        yield (
            "robust and clustered errors are for a fit with no penalty or bound, of one target, with the "
            f"{losses} loss. Of penalised fits, only l1 auto takes cluster"
        )
    for loss, family in FAMILIES.items():
        for key in family.options():
            if study.loss != loss and getattr(study, key) != Study.model_fields[key].default:
                yield f"{key} belongs to the {family.name} loss: add --loss {loss}"
    if len(study.targets) > 1 and not (study.has_family and study.family.quadratic):
        yield f"several targets need the {loss_names(lambda family: family.quadratic)} loss"
    for penalty in reversed(PENALTIES):
        yield from broken(penalty.rules(study))


def method_conflicts(study: Study) -> Iterator[str]:
    if study.method != "paper":
        if study.mu is not None or study.epsilon:
            yield "mu and epsilon belong to --method paper: the default method needs neither"
        return
    if study.l1 == "auto" or study.share_curvature:
        yield "l1 auto and share_curvature belong to the default method, not to --method paper"
    if study.masked:
        yield "--method paper sends iterates, which a masked run does not"
