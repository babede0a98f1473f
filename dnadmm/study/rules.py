"""Which options go together, and what to tell the user of those that do not."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from dnadmm.base.names import column_key, listing, tidy
from dnadmm.solver.losses.families import FAMILIES, Family
from dnadmm.solver.penalties import PENALTIES
from dnadmm.study.formula.tree import Name, columns_in
from dnadmm.study.reading import Reading
from dnadmm.study.sites import site_hint

if TYPE_CHECKING:
    from dnadmm.study import Study

DESCRIBING = {  # the keys that mean something in a study that fits nothing
    *Reading.model_fields,
    *("describe", "by", "features", "drop", "categorical", "levels", "where"),
    *("agents", "sites", "topology", "relay", "masked", "pace", "publish", "on_loss", "min_agents"),
}


def loss_names(chosen: Callable[[type[Family]], bool]) -> str:
    return " or ".join(", ".join(kind.name for kind in FAMILIES.values() if chosen(kind)).rsplit(", ", 1))


def rules(study: "Study") -> dict[str, object]:
    """What to tell the user, and whether to."""
    paper, auto, several = study.method == "paper", study.l1 == "auto", len(study.targets) > 1
    names_columns = study.target or study.features or study.drop or study.categorical or study.levels
    classes = study.levels_of(study.targets[0] if study.targets else "label")
    labelled = not study.parsed or isinstance(study.parsed.left, Name)
    # In a survival model, clusters also say which rows are one person's, and so come without errors too.
    sandwich = study.errors == "robust" or (study.robust and (study.custom or not study.family.timed))
    fitting = [
        key
        for key, own in type(study).model_fields.items()
        if key not in DESCRIBING and getattr(study, key) != own.default
    ]
    return {
        f"a first table fits nothing: leave out {listing(fitting)}. Its options are features and by": (
            study.describe and fitting
        ),
        "by belongs to a first table: add describe = true, or use `dnadmm describe`": (
            study.by and not study.describe
        ),
        "by names a column that drop leaves out": (
            study.by and column_key(study.by) in map(column_key, study.drop)
        ),
        "a formula names its own response and terms: leave out target and features": (
            study.formula and (study.target or study.features)
        ),
        "positive needs a column of labels as the response: the formula computes its own": (
            study.positive and not labelled
        ),
        **({} if study.custom else _model_rules(study)),
        "with classes, cbind() takes two counts: write cbind(cases, others)": (
            study.has_trials and study.parsed and len(study.parsed.responses) != 2
        ),
        "a custom loss has no intercept: leave out site_effects": study.custom and study.site_effects,
        "a custom loss reads no table: leave out formula, where, weights and unpenalised": (
            study.custom and (study.formula or study.where or study.weights or study.unpenalised)
        ),
        "robust and clustered errors are for a fit with no penalty or bound, of one target, with the "
        f"{loss_names(lambda kind: kind.likelihood)} loss. Of penalised fits, only l1 auto takes cluster": (
            study.robust and not study.has_likelihood
        ),
        "robust and clustered errors need summed Hessians: add --masked, or --share-curvature if sites "
        "may see each other's": sandwich and not (study.share_curvature or study.masked),
        "give features or drop, not both": study.features and study.drop,
        **{
            f"{key} belongs to the {kind.name} loss: add --loss {loss}": (
                getattr(study, key) != type(study).model_fields[key].default and study.loss != loss
            )
            for loss, kind in FAMILIES.items()
            for key in kind.options()
        },
        f"several targets need the {loss_names(lambda kind: kind.quadratic)} loss": (
            several and (study.custom or not study.family.quadratic)
        ),
        **{advice: broken for kind in PENALTIES[::-1] for advice, broken in kind.rules(study).items()},
        "a target with declared levels needs two of them, or positive to say which count as 1": (
            classes
            and not study.custom
            and study.family.classifies
            and not study.positive
            and (len(classes) < 2 if study.family.many_classes else len(classes) != 2)
        ),
        "positive names a label that is not among the target's declared levels": (
            classes and not set(classes).issuperset(map(tidy, study.positive))
        ),
        "mu and epsilon belong to --method paper: the default method needs neither": (
            not paper and (study.mu is not None or study.epsilon)
        ),
        "l1 auto and share_curvature belong to the default method, not to --method paper": (
            paper and (auto or study.share_curvature)
        ),
        "a custom loss brings its own penalty: leave out the study's penalties and bounds": (
            study.custom and (study.penalties or study.bounded)
        ),
        "a custom loss reads no table: leave out target, features, drop, categorical and standardize": (
            study.custom and (study.standardize or names_columns)
        ),
        "a masked run needs three sites or more: of two, each can take its own sums from the total": (
            study.masked and 0 < len(study.agents) < 3
        ),
        "a masked run cannot go on without a site, since two totals would give its sums away: leave out "
        "on_loss = 'continue'": study.masked and study.on_loss == "continue",
        "--method paper sends iterates, which a masked run does not": study.masked and paper,
        "on_loss = 'continue' and min_agents go together: give both or neither": (
            (study.on_loss == "continue") != (study.min_agents is not None)
        ),
        "min_agents is more than the study's agents": (
            study.agents and (study.min_agents or 0) > len(study.agents)
        ),
    }


def _model_rules(study: "Study") -> dict[str, object]:
    family, formula, effects = study.family, study.parsed, study.site_effects
    timed, mixed = loss_names(lambda kind: kind.timed), loss_names(lambda kind: kind.mixes)
    has_times, sought = formula and formula.times, study.likelihood.sought(family)
    strata = formula.outline.strata if formula else ()
    hint = site_hint(study, *(name.name for name in columns_in(*strata)))
    return {
        f"Surv() and strata() belong to the {timed} loss: add --loss {timed.lower()}{hint}": (
            (has_times or strata) and not family.timed
        ),
        f"the {family.name} loss needs a formula like Surv(time, event) ~ a + b": (
            family.timed and not (has_times or study.describe)
        ),
        f"the {family.name} loss gives each site its own baseline hazard already: leave out site_effects": (
            effects and family.timed
        ),
        f"site_effects is not offered with the {family.name} loss": effects and family.many_classes,
        "site_effects is not offered with several targets": effects and len(study.targets) > 1,
        f"site_effects random is for the {mixed} loss. The {family.name} loss takes site_effects fixed": (
            effects == "random" and not family.mixes
        ),
        **study.likelihood.rules(study),
        f"l1 auto is not offered with the {family.name} loss, since each fold and penalty would need its own "
        f"{sought and sought.name}: give l1 a value": sought and study.l1 == "auto",
    }
