"""Every model's coefficients are those of its likelihood on the pooled rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from tests.pooled.studies import CASES, MODES, RANDOM, TERMS, coefficients, cohort, errors, integrated

PENALTIES = {
    "lasso": {"l1": 0.04},
    "net": {"l1": 0.01, "l2": 0.05},
    "bounded": {"l2": 0.01, "lower": 0},
}


def weighted(case, t):
    """The rows and the study, with weights and any offset that the model takes."""
    if case.classes:
        return t.assign(weight=t.w, offset=0.0), case.study(weights="w")
    return t.assign(weight=t.w, offset=np.log(t.years)), case.study(" + offset(log(years))", weights="w")


@pytest.mark.parametrize("name", CASES)
def test_without_a_penalty_or_shared_curvature(fit, name):
    case, t = CASES[name], cohort(seed=4).assign(weight=1.0, offset=0.0)
    model, (w, _, _) = fit(t, **case.study()), case.solve(t)
    assert model.status == "converged"
    assert_allclose(coefficients(model), w[:, 1:] - w[:, :1] if case.classes else w, atol=1e-6)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("name", CASES)
def test_with_a_penalty_weights_and_an_offset(fit, name, penalty):
    case, seed = CASES[name], [*CASES].index(name) + [*PENALTIES].index(penalty)
    options = {key: value for key, value in PENALTIES[penalty].items() if key != "lower" or not case.classes}
    t, study = weighted(case, cohort(seed))
    model, (w, _, _) = fit(t, **study, **options, **[*MODES.values()][seed % 3]), case.solve(t, **options)
    assert model.status == "converged"
    assert_allclose(coefficients(model), w, atol=1e-6)
    assert not coefficients(model)[w == 0].any()


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("cox", "open"),
        ("cox, late entry", "masked"),
        ("gamma", "shared"),
        ("multinomial", "masked"),
        ("fixed, squared", "open"),
        ("fixed, logistic", "masked"),
    ],
)
def test_cross_validation_gives_the_pooled_curve_and_its_best_penalty(fit, name, mode):
    case, t, folds = CASES[name], cohort(sizes=(70, 45, 3, 4, 6)).assign(weight=1.0, offset=0.0), []
    model = fit(t, **case.study(l1="auto", folds=3, path_points=4, path_ratio=0.02, **MODES[mode]))
    for site, rows in t.groupby("site").size().items():
        folds.extend((len(folds) + np.random.default_rng([0, site]).permutation(rows)) % 3)

    def loss_at(w, b, rows):
        """Any intercepts of the sites' own are the best for these rows."""
        if "site_effects" not in case.options:
            return case.likelihood(rows)(rows[TERMS].to_numpy() @ w + case.free_columns(rows) @ b)[0]
        return case.solve(rows.assign(offset=rows[TERMS] @ w), l1=1e3)[2]

    def held_out(l1, training):
        w, b, _ = case.solve(training, l1)
        return (loss_at(w, b, t) - loss_at(w, b, training)) / (len(t) - len(training))

    curve = np.mean([[held_out(l1, t[np.array(folds) != at]) for at in range(3)] for l1 in model.path.l1], 1)
    assert model.status == "converged"
    assert_allclose(np.diff(model.path.validation_loss), np.diff(curve), atol=1e-5)
    assert model.path.chosen == model.path.l1[curve.argmin()]
    assert_allclose(coefficients(model), case.solve(t, model.path.chosen)[0], atol=1e-6)
    assert not case.solve(t, 1.001 * model.path.l1[0])[0].any()
    assert case.solve(t, 0.99 * model.path.l1[0])[0].any()


@pytest.mark.parametrize(
    ("name", "mode"),
    [("random, logistic", "open"), ("random, logistic", "masked"), ("random, poisson", "masked")],
)
def test_a_random_intercept_maximises_the_integrated_likelihood(fit, name, mode):
    case, t = RANDOM[name], cohort(seed=len(mode)).assign(weight=1.0, offset=0.0)
    t, study = weighted(case, t) if mode == "masked" else (t, case.study())
    model, loss = fit(t, **study, **MODES[mode]), integrated(case, t)
    assert model.status == "converged"
    found = np.array([*coefficients(model), model.intercept, model.statistics["site_sd"]])
    covariance = np.linalg.inv(approx_hess3(found, loss, 1e-4))
    assert_allclose(covariance @ approx_fprime(found, loss, centered=True), 0, atol=2e-5)
    assert (covariance.diagonal() > 0).all()
    if mode != "open":
        assert_allclose(errors(model), np.sqrt(covariance.diagonal()[:4]), rtol=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_a_random_intercept_of_a_linear_model_maximises_the_restricted_likelihood(fit, mode):
    case = RANDOM["random, squared"]
    t, study = weighted(case, cohort(seed=len(mode)))
    x, y = np.column_stack([t[TERMS], np.ones(len(t))]), (t.y - t.offset).to_numpy()
    together = np.equal.outer(*[t.site.to_numpy()] * 2)

    def solved(logs):
        inverse = np.linalg.inv(np.exp(logs[0]) * together + np.diag(np.exp(logs[1]) / t.w))
        covariance = np.linalg.inv(x.T @ inverse @ x)
        w = covariance @ x.T @ inverse @ y
        sizes = np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(covariance)[1]
        return (y - x @ w) @ inverse @ (y - x @ w) - sizes, w, np.sqrt(covariance.diagonal())

    best = minimize(lambda logs: solved(logs)[0], [0, 0], jac="3-point", tol=1e-7).x
    model, (_, w, expected_errors) = fit(t, **study, **MODES[mode]), solved(best)
    assert model.status == "converged"
    assert_allclose([*coefficients(model), model.intercept], w, atol=1e-6)
    assert model.statistics["site_sd"] == pytest.approx(np.exp(best[0] / 2), rel=1e-5)
    if mode != "open":
        assert_allclose(errors(model), expected_errors[:4], rtol=1e-5)


@pytest.mark.parametrize("name", RANDOM)
def test_sites_that_are_alike_have_a_variance_of_zero_and_the_plain_model(fit, name):
    one, study = cohort(sizes=[40]), RANDOM[name].study(masked=True)
    t = pd.concat([one.assign(site=site) for site in range(3)], ignore_index=True)
    model, plain = fit(t, **study), fit(t, **{key: study[key] for key in study if key != "site_effects"})
    assert (model.status, model.statistics["site_sd"]) == ("converged", 0)
    assert_allclose([coefficients(model), errors(model)], [coefficients(plain), errors(plain)], rtol=1e-6)
