"""What to tell someone whose study has a term for the site, as R's model of the pooled rows would."""

import re
from typing import TYPE_CHECKING

from dnadmm.base.names import column_key
from dnadmm.study.formula.tree import columns_in

if TYPE_CHECKING:
    from dnadmm.study import Study

_SITE = re.compile(
    r"(study[ ._]?)?(site|cent(re|er)|hospital|clinic|inst(itution)?)s?[ ._]?(id|no|name|code)?"
)


def site_hint(study: "Study", *columns: str) -> str:
    """A sentence to follow an error about these columns, or nothing. It repeats only what the study says."""
    suspects = [column for column in columns if _SITE.fullmatch(column_key(column))]
    if not suspects or study.custom or study.describe:
        return ""
    in_formula = [name.name for name in columns_in(study.parsed.right)] if study.parsed else []
    terms = set(map(column_key, (*in_formula, *study.features, *study.categorical, *study.levels)))
    for column in suspects:
        if column_key(column) in terms:
            return f". If {column!r} stands for the study's sites, {_in_its_place(study)}"
    return ""


def _in_its_place(study: "Study") -> str:
    if study.family.timed or (study.parsed and study.parsed.times):
        return "leave it out: sites are strata already, each with its own baseline hazard"
    if study.site_effects:
        return "leave it out: --site-effects gives each site its own intercept already"
    if study.family.many_classes or len(study.targets) > 1:
        return "give every site that column and write factor() of it: this model takes no --site-effects"
    intercept = "" if study.intercept else ", keep the intercept"
    return f"leave it out{intercept} and add --site-effects fixed, which gives each site its own intercept"
