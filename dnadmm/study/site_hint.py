"""Advise someone whose study has a term for the site, as R's model of the pooled rows would have."""

import re
from typing import TYPE_CHECKING

from dnadmm.base.names import column_key
from dnadmm.study.formula.tree import columns_in

if TYPE_CHECKING:
    from dnadmm.study import Study

_SITE_COLUMN_NAME = re.compile(
    r"(study[ ._]?)?(site|cent(re|er)|hospital|clinic|inst(itution)?)s?[ ._]?(id|no|name|code)?"
)


def site_hint(study: "Study", *columns: str) -> str:
    """Return a sentence to follow an error about these columns, if one is a term that seems to be the site.

    Otherwise return "". The sentence repeats only what the study says.
    """
    site_like = [column for column in columns if _SITE_COLUMN_NAME.fullmatch(column_key(column))]
    if not site_like or not study.needs.response:
        return ""
    in_formula = (
        [name.name for name in columns_in(study.parsed_formula.right)] if study.parsed_formula else []
    )
    terms = set(map(column_key, (*in_formula, *study.features, *study.categorical, *study.levels)))
    for column in site_like:
        if column_key(column) in terms:
            return f". If {column!r} stands for the study's sites, {_advice(study)}"
    return ""


def _advice(study: "Study") -> str:
    """Say how this study's kind of model allows for differences between sites."""
    if study.family.timed or (study.parsed_formula and study.parsed_formula.times):
        return "leave it out: sites are strata already, each with its own baseline hazard"
    if study.site_effects:
        return "leave it out: --site-effects gives each site its own intercept already"
    if study.family.many_classes or len(study.targets) > 1:
        return "give every site that column and write factor() of it: this model takes no --site-effects"
    intercept = "" if study.intercept else ", keep the intercept"
    return f"leave it out{intercept} and add --site-effects fixed, which gives each site its own intercept"
