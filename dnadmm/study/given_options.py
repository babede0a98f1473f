"""How the options that a user gives are rewritten into the fields of a `Study`, before those are checked.

No function here changes its argument. Each raises `ValueError`, which is what pydantic expects.
"""

from typing import Any

from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_AGENTS
from dnadmm.study.column_options import by_site
from dnadmm.study.formula.formula_and_filter import read_filter, read_formula
from dnadmm.study.reading import Reading, check_sizes


def with_intercept_from_formula(options: dict[str, Any]) -> dict[str, Any]:
    """Turn the intercept off if the formula leaves it out, as with `0 +`.

    This parses the filter as well as the formula, so that a bad one is refused before anything is sent.
    """
    where = options.get("where")
    formula = options.get("formula")
    has_intercept = True
    try:
        if isinstance(where, str) and where:
            read_filter(where)
        if isinstance(formula, str) and formula:
            has_intercept = read_formula(formula).written_terms.intercept
    except InputError as error:
        raise ValueError(str(error)) from None
    if has_intercept:
        return options
    others = {key: value for key, value in options.items() if key != "no_intercept"}
    return others | {"intercept": False}


def without_negated_keys(options: dict[str, Any]) -> dict[str, Any]:
    """Turn the flags' spellings `no_intercept` and `no_header` into `intercept` and `header`."""
    options = dict(options)
    for key in ("intercept", "header"):
        negated = f"no_{key}"
        if isinstance(options.get(negated), bool):
            if key in options:
                raise ValueError(f"give {key} or {negated}, not both")
            options[key] = not options.pop(negated)
    return options


def with_site_readings(options: dict[str, Any]) -> dict[str, Any]:
    """Gather the options that are for single sites under `sites`, and parse each site's as a `Reading`."""
    check_sizes(options, "sites", "rename", "recode")
    options = by_site(options)
    sites = options.get("sites", {})
    if len(sites) > MAX_AGENTS:
        raise ValueError(f"a study can have options for {MAX_AGENTS:,} sites at most")
    for site, own in sites.items():
        try:
            sites[site] = Reading.parse(own)
        except InputError as error:
            raise ValueError(f"for site {site!r}, {error}") from None
    return options
