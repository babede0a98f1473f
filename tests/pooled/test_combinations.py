"""The manual's table of what combines with what is the code's."""

import pytest

from dnadmm.base.errors import InputError
from dnadmm.solver.losses.families import FAMILIES
from dnadmm.study import Study
from tests.sites import ROOT

ASKED = {
    "`--l1`, `--l2`, groups": [{"l1": 0.1}, {"l2": 0.1}, {"group_lasso": 0.1}],
    "Bounds": [{"nonnegative": True}, {"upper": 1}],
    "`--l1 auto`": [{"l1": "auto"}],
    "Robust, clustered": [{"errors": "robust"}, {"cluster": "id"}],
    "`offset()`": [{"more": " + offset(t)"}],
    "Fixed site effects": [{"site_effects": "fixed"}],
    "Random site effects": [{"site_effects": "random"}],
}


def read_table():
    section = (ROOT / "docs/models.md").read_text("utf-8").split("## What combines with what\n\n")[1]
    lines = section.split("\n\n")[0].splitlines()
    (_, *titles), _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {name.strip("`").split()[1]: dict(zip(titles, cells, strict=True)) for name, *cells in rows}


TABLE = read_table()
MODELS = [
    (loss, effects)
    for loss in FAMILIES
    for effects in (None, "fixed", "random")
    if not effects or TABLE.get(loss, {}).get(f"{effects.capitalize()} site effects") == "yes"
]


def study_of(loss, more="", **options):
    """None if it is refused."""
    formula = f"{'Surv(t, y)' if FAMILIES[loss].timed else 'y'} ~ a{more}"
    try:
        return Study.parse({"loss": loss, "formula": formula, "weights": "w", "masked": True, **options})
    except InputError:
        return None


@pytest.mark.parametrize(("loss", "effects"), MODELS)
def test_a_study_is_taken_just_if_its_rows_say_yes(loss, effects):
    base = {"site_effects": effects} if effects else {}
    for title, cell in TABLE[loss].items():
        offered = cell == "yes" and not (effects and TABLE[effects][title] == "no")
        if title == "Standard errors":
            assert study_of(loss, **base).has_likelihood == offered
        else:
            assert {bool(study_of(loss, **base | each)) for each in ASKED[title]} == {offered}, title
