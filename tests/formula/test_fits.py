"""Formulas, weights and unpenalised terms beside penalties and paths, and from the command line."""

import csv
import json

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from sklearn.linear_model import LassoCV

from dnadmm.analyses.model.layout import coefficient_table
from dnadmm.analyses.reporting import result_of
from dnadmm.base.ending import Halt
from dnadmm.data.design.folds import draw_folds
from dnadmm.study import Study
from harness.cluster import dnadmm
from harness.sites import slopes
from tests.formula.tables import cohort, fit, write

TABLE = cohort(rows=180)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write(tmp_path_factory.mktemp("sites"), TABLE)


def test_the_older_options_are_a_formula_and_are_shown_in_the_users_order(files):
    short = fit(files, target="y", features="arm,score,age", categorical="arm")
    whole = fit(files, formula="y ~ age + score + factor(arm)")
    assert (short.coefficients, short.rounds) == (whole.coefficients, whole.rounds)
    assert [row[0] for row in coefficient_table(result_of(short))[2:]] == [
        "arm=low",
        "arm=none",
        "score",
        "age",
    ]


def test_sites_may_order_and_spell_the_columns_of_a_dot_differently(files, tmp_path):
    others = write(tmp_path, TABLE[["y", "age", "arm", "id"]])
    TABLE[60:120][["arm", "age", "y"]].rename(columns=str.upper).to_csv(others[1], index=False)
    model = fit(others, formula="y ~ (. - id)^2", categorical="arm")
    assert model.coefficients == pytest.approx(fit(files, formula="y ~ age * factor(arm)").coefficients)
    with pytest.raises(Halt, match="no site has column 'idd', which the formula takes out"):
        fit(files, formula="y ~ age - idd")


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("penalty", ["l1", "l2", "group_lasso"])
def test_a_penalised_fit_with_weights_an_offset_and_free_terms_is_the_pooled_optimum(files, penalty, masked):
    options = {"loss": "poisson", "weights": "w", "standardize": True, "unpenalised": "sex,dose:sex"}
    formula = "events ~ sex * dose + factor(arm) + score + offset(log(years))"
    model = fit(files, formula=formula, masked=masked, **options, **{penalty: 0.12})

    t, share = TABLE, TABLE.w.to_numpy() / TABLE.w.sum()
    x = np.column_stack([t.sex, t.dose, t.arm == "low", t.arm == "none", t.score, t.sex * t.dose])
    w, b = cp.Variable(6), cp.Variable()
    z = cp.multiply(np.sqrt(share @ (x - share @ x) ** 2), w)[1:5]
    costs = {
        "l1": cp.norm1(z),
        "l2": cp.sum_squares(z) / 2,
        "group_lasso": cp.norm1(z[::3]) + 2**0.5 * cp.norm(z[1:3]),
    }
    eta = x @ w + b + np.log(t.years.to_numpy())
    loss = share @ (cp.exp(eta) - cp.multiply(t.events.to_numpy(), eta))
    cp.Problem(cp.Minimize(loss + 0.12 * costs[penalty])).solve(
        tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
    )
    assert model.status == "converged"
    assert_allclose([*slopes(model), model.intercept], [*w.value, b.value], atol=2e-5)


def test_a_weighted_path_picks_what_scikit_learn_picks(files):
    options = {"l1": "auto", "path_points": 8, "folds": 3, "masked": True}
    model = fit(files, formula="y ~ age + score * sex + dose", weights="years", **options)
    folds = np.concatenate([draw_folds(Study.parse(options), site, 60 * site, 60) for site in range(3)])
    splits = [(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(3)]
    x = np.column_stack([TABLE.age, TABLE.score, TABLE.sex, TABLE.dose, TABLE.score * TABLE.sex])
    theirs = LassoCV(alphas=8, cv=splits, tol=1e-12).fit(x, TABLE.y, sample_weight=TABLE.years)
    assert_allclose(model.path.l1, theirs.alphas_, rtol=1e-7)
    assert_allclose(model.path.validation_loss, theirs.mse_path_.mean(axis=1) / 2, rtol=1e-5)
    assert_allclose(slopes(model), theirs.coef_, atol=1e-7)


def test_a_path_begins_with_the_unpenalised_terms_fitted_and_the_rest_just_zero(files):
    options = {"loss": "poisson", "l1": "auto", "path_points": 5, "folds": 2, "unpenalised": "factor(arm)"}
    model = fit(files, formula="events ~ factor(arm) + score + sex + offset(log(years))", **options)
    free = smf.glm("events ~ arm", TABLE, family=sm.families.Poisson(), exposure=TABLE.years).fit(tol=1e-12)
    first = {name: values[0] for name, values in model.path.coefficients.items() if values[0]}
    assert first == pytest.approx(dict(zip(["arm=low", "arm=none"], free.params[1:], strict=True)), rel=1e-5)
    assert model.path.l1[0] == pytest.approx(abs(TABLE[["score", "sex"]].T @ free.resid_response).max() / 180)
    assert model.status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "I(score > 0) ~ score + age", "weights": "years"},
        {"formula": "I(score > 0) ~ score + offset(dose)"},
        {"formula": "cbind(cases * sex, w - cases * sex) ~ sex + age"},
        {"formula": "I(ill * sex) ~ sex + age", "l1": 0.01, "unpenalised": "sex"},
        {"formula": "I(score > 0) ~ score + age", "l2": 0.01, "unpenalised": "score"},
        {
            "formula": "I(ill * sex) ~ sex + age",
            "l1": "auto",
            "path_points": 3,
            "folds": 2,
            "unpenalised": "sex",
        },
    ],
)
def test_separation_is_still_named(files, options, masked):
    model = fit(files, loss="logistic", masked=masked, max_rounds=1500, **options)
    assert model.status == "diverged"
    assert ("--unpenalised" in model.reason) == ("unpenalised" in options)


def test_a_saturated_model_of_shares_is_no_separation(tmp_path):
    totals = TABLE.groupby("arm", as_index=False)[["cases", "w"]].sum().assign(share=lambda t: t.cases / t.w)
    odds = np.log(totals.share / (1 - totals.share))
    for options in (
        {"formula": "cbind(cases, w - cases) ~ 0 + arm"},
        {"formula": "share ~ 0 + arm", "weights": "w"},
    ):
        model = fit(write(tmp_path, totals), loss="logistic", categorical="arm", **options)
        assert model.status == "converged"
        assert_allclose(slopes(model), odds, rtol=1e-7)


@pytest.mark.parametrize(("loss", "left", "size"), [("poisson", "events", 12), ("logistic", "ill", 9)])
def test_the_null_deviance_keeps_an_offset_of_any_size(files, loss, left, size):
    model = fit(files, formula=f"{left} ~ dose + offset({size} * dose - 40)", loss=loss, masked=True)
    y, offset = TABLE[left].to_numpy(), size * TABLE.dose.to_numpy() - 40
    cumulant = np.exp if loss == "poisson" else lambda eta: np.logaddexp(0, eta)
    least = (y - y * np.log(np.maximum(y, 1))).sum() * (loss == "poisson")
    best = minimize_scalar(
        lambda b: np.log((cumulant(b + offset) - y * (b + offset)).sum() - least), (-60, 0)
    )
    assert model.statistics["null_deviance"] == pytest.approx(2 * np.exp(best.fun), rel=1e-9)
    plain = fit(files, formula=f"{left} ~ dose", loss=loss, masked=True)
    assert model.coefficients["dose"] == pytest.approx(plain.coefficients["dose"] - size)


def test_whole_weights_are_repeated_rows_for_several_targets_and_for_huber(files, tmp_path):
    repeated = write(tmp_path, TABLE.loc[TABLE.index.repeat(TABLE.w)])
    for options in (
        {"formula": "cbind(y, log(dose)) ~ age + score + offset(sex)", "nuclear": 0.05, "unpenalised": "age"},
        {"formula": "y ~ age + score + offset(sex)", "loss": "huber", "lower": "score=0.5"},
    ):
        weighted, plain = fit(files, weights="w", **options), fit(repeated, **options)
        for ours, theirs in zip(weighted.by_target().values(), plain.by_target().values(), strict=True):
            assert ours[1] == pytest.approx(theirs[1], abs=1e-7)
        assert weighted.statistics == pytest.approx(plain.statistics)


def test_an_unknown_unpenalised_term_is_refused_with_the_terms_there_are(files):
    with pytest.raises(Halt, match=r"leaves unpenalised 'dose', .* it has age, log\(dose\)"):
        fit(files, formula="y ~ age + log(dose)", l1=0.1, unpenalised="dose")


@pytest.mark.slow
def test_agents_fit_a_formula_over_grpc_and_predict_replays_it(files, tmp_path):
    formula = 'events ~ I(arm == "high") + factor(stage) * log(dose) + offset(log(years))'
    options = ["--formula", formula, "--where", "fold == 'train'", "--weights", "w", "--loss", "poisson"]
    done = dnadmm("run", *files, *options, "--masked", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = TABLE[TABLE.fold == "train"]
    given = {"family": sm.families.Poisson(), "exposure": rows.years, "var_weights": rows.w}
    pooled = smf.glm("events ~ I(arm == 'high') + C(stage) * np.log(dose)", rows, **given).fit(tol=1e-12)
    assert json.loads((tmp_path / "out/model.json").read_text())["rows"] == len(rows)

    new = TABLE[["years", "dose", "stage", "arm"]][:7].copy()
    new.loc[3, "dose"], new.loc[4, "years"], new.loc[5, "stage"], new.loc[6, "years"] = 0, -1, 7, None
    new.to_csv(tmp_path / "new.csv", index=False)
    found = list(csv.DictReader(dnadmm("predict", "out", "new.csv", cwd=tmp_path).stdout.splitlines()))
    expected = pooled.predict(new[:3], exposure=new.years[:3])
    assert_allclose([float(row["prediction"]) for row in found[:3]], expected, rtol=1e-7)
    notes = ["no finite value: log(dose)", "no finite value: offset(log(years))", "unseen level: stage=7"]
    assert [(row["prediction"], row["note"]) for row in found[3:]] == [
        ("", n) for n in (*notes, "missing value: years")
    ]
