"""Drawn formulas on drawn tables, held to patsy's design matrix and statsmodels' fit on the pooled rows."""

import random
import re

import numpy as np
import patsy
import pytest
import statsmodels.api as sm

import dnadmm
from dnadmm.analyses.saving import save_answer
from tests.formula.tables import cohort, fit, write

# Each variable as we write it, as patsy does, and as the model names it.
VARIABLES = [
    [("factor(arm)", "C(arm)", "arm")],
    [("factor(stage)", "C(stage)", "stage")],
    [("sex", "sex", "sex"), ("factor(sex)", "C(sex)", "sex")],
    [("age", "age", "age"), ("I((age/10)^2)", "I((age / 10) ** 2)", "I((age/10)^2)")],
    [("log(dose)", "np.log(dose)", "log(dose)"), ("sqrt(dose)", "np.sqrt(dose)", "sqrt(dose)")],
    [
        ("I(score > 0)", "C(score > 0)", "I(score > 0)"),
        ("exp(-abs(score))", "np.exp(-abs(score))", "exp(-abs(score))"),
    ],
]
SHAPES = [
    "{}",
    "{} + {}",
    "{} * {}",
    "{} / {}",
    "{}:{}",
    "({} + {} + {})^2",
    "({} + {}) * {}",
    "{0} * {1} * {2} - {0}:{1}:{2}",
]
RESPONSES = [
    ("y", "squared", sm.families.Gaussian, lambda rows: (rows.y, 1)),
    ("log(events + 1)", "squared", sm.families.Gaussian, lambda rows: (np.log1p(rows.events), 1)),
    ("events", "poisson", sm.families.Poisson, lambda rows: (rows.events, 1)),
    ("ill", "logistic", sm.families.Binomial, lambda rows: (rows.ill, 1)),
    ("I(y > 0)", "logistic", sm.families.Binomial, lambda rows: (1.0 * (rows.y > 0), 1)),
    ("cbind(cases, w - cases)", "logistic", sm.families.Binomial, lambda rows: (rows.cases / rows.w, rows.w)),
]
FILTERS = ["", "fold == 'train'", "age >= 42 and not (sex == 1 and dose > 3)"]


def right_sides(draw):
    """Groups of terms share no variable: where they do, patsy can span other columns than R."""
    pool, sides = [draw.choice(forms) for forms in draw.sample(VARIABLES, len(VARIABLES))], ([], [])
    for shape in draw.sample(SHAPES, 2):
        chosen = [pool.pop() for _ in range(min(shape.count("{"), 3))]
        sides[0].append(shape.format(*(ours for ours, _, _ in chosen)))
        sides[1].append(shape.replace("^", "**").format(*(theirs for _, theirs, _ in chosen)))
    start = draw.choice(["", "", "0 + "])
    return [start + " + ".join(side) for side in sides]


def our_name(patsys):
    names, parts = {theirs: name for forms in VARIABLES for _, theirs, name in forms}, set()
    for part in patsys.split(":"):
        variable, level = re.fullmatch(r"(.*?)(?:\[(.*)\])?", part).groups()
        suffix = "" if level in (None, "T.True") else "=" + level.removeprefix("T.").lower()
        parts.add(names.get(variable, variable) + suffix)
    return frozenset(parts)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*rank-deficient")
@pytest.mark.parametrize("seed", range(36))
def test_a_drawn_study_gives_the_pooled_fit(seed, tmp_path):
    draw, table = random.Random(seed), cohort(seed, rows=700)
    table.loc[draw.sample(range(700), 20), "dose"] = np.nan
    left, loss, family, response = RESPONSES[seed % len(RESPONSES)]
    ours, theirs = right_sides(draw)
    where, weighted, exposed = draw.choice(FILTERS), draw.random() < 0.4, draw.random() < 0.4
    sites = np.where(
        table.arm == "high", 0, np.where(table.stage == 1, 1, 2 + table.id % 2)
    )  # each lacks levels
    options = draw.choice([{}, {"masked": True}, {"share_curvature": True}])
    options |= {"weights": "years"} if weighted else {}
    formula = f"{left} ~ {ours}{' + offset(log(years))' * exposed}"
    model = fit(write(tmp_path, table, sites), formula=formula, where=where, loss=loss, **options)

    rows = table.dropna() if "dose" in ours + where and "dose" in ours else table
    rows = rows.query(where + " and (sex == 0 or dose == dose)" * ("dose" in where)) if where else rows
    design, (y, trials) = patsy.dmatrix(theirs, rows, return_type="dataframe"), response(rows)
    given = {"var_weights": trials * rows.years**weighted, "offset": np.log(rows.years) * exposed}
    pooled = sm.GLM(y, design, family(), **given).fit(tol=1e-13)
    null = sm.GLM(y, np.ones(len(y)), family(), **given).fit(tol=1e-13).deviance
    if not model.study.intercept:
        null = family().deviance(y, family().link.inverse(given["offset"]), given["var_weights"])

    assert (model.status, model.rows) == ("converged", len(rows)), formula
    expected = {"deviance": pooled.deviance, "null_deviance": null}
    expected = {"r_squared": 1 - pooled.deviance / null} if loss == "squared" else expected
    assert {key: model.statistics[key] for key in expected} == pytest.approx(expected, rel=1e-7), formula
    save_answer(model, tmp_path)
    loaded = dnadmm.load(tmp_path)
    means = loaded.predict_proba(rows)[:, 1] if loss == "logistic" else loaded.predict(rows)
    np.testing.assert_allclose(means, pooled.fittedvalues, rtol=1e-6, atol=1e-6, err_msg=formula)

    names = {frozenset(name.split(":")): name for name in model.coefficients}
    named = {our_name(name): name for name in design.columns if name != "Intercept"}
    if names.keys() != named.keys():  # patsy leaves out by design what R codes and then finds collinear
        assert len(names) > len(named) or not model.study.intercept, formula
        return
    for key, name in names.items():
        estimate, error = pooled.params[named[key]], pooled.bse[named[key]]
        assert model.coefficients[name] == pytest.approx(estimate, rel=1e-6, abs=1e-6 * error), formula
        if options.keys() - {"weights"}:
            assert model.inference.coefficients[name].standard_error == pytest.approx(error, rel=1e-5)
