"""Standard errors and statistics, against statsmodels on the pooled rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.losses.brute import efron, pairs
from tests.pooled.studies import CASES, TERMS, best_theta, coefficients, cohort, errors

T = cohort(seed=20).assign(weight=1.0, offset=0.0)
KINDS = {"classical": {}, "robust": {"errors": "robust"}, "clustered": {"cluster": "id"}}


def sandwich(information, scores, t, kind):
    covariance = np.linalg.inv(information)
    if kind != "classical":
        if kind == "clustered":
            scores = pd.DataFrame(scores).groupby([t.site.to_numpy(), t.id.to_numpy()]).sum().to_numpy()
        covariance = covariance @ scores.T @ scores @ covariance
    return np.sqrt(covariance.diagonal())


@pytest.mark.parametrize("late", [False, True])
def test_cox_is_a_stratified_proportional_hazards_fit(fit, late):
    model = fit(T, **CASES["cox, late entry" if late else "cox"].study(masked=True))
    strata = pd.factorize(T.site.astype(str) + T.ward * int(late))[0]
    entry = late * (T.entry + 0.5)  # statsmodels has a row at risk at the time that it enters
    pooled = sm.PHReg(T.time, T[TERMS], T.died, entry, strata, ties="efron").fit()
    assert_allclose([coefficients(model), errors(model)], [pooled.params, pooled.bse], rtol=1e-6)
    assert_allclose([each.ratio for each in model.inference.coefficients.values()], np.exp(pooled.params))
    found = [model.statistics[key] for key in ("events", "log_likelihood", "aic")]
    assert_allclose(found, [T.died.sum(), pooled.llf, 8 - 2 * pooled.llf], rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_cox_with_weights_and_an_offset(fit, kind):
    t, case = T.assign(w=2 * T.w), CASES["cox, late entry"]
    model = fit(t, **case.study(" + offset(log(years))", weights="w", share_curvature=True, **KINDS[kind]))
    x, w, offset = t[TERMS].to_numpy(), coefficients(model), np.log(t.years.to_numpy())
    strata = pd.factorize(t.site.astype(str) + t.ward)[0]
    rows = *(t[key].to_numpy() for key in ("entry", "time", "died")), strata, t.w.to_numpy()
    (value, scores, information), counts = efron(x, w, offset, *rows), pairs(x @ w + offset, *rows)
    assert_allclose(errors(model), sandwich(information, scores, t, kind), rtol=1e-6)
    assert model.statistics["log_likelihood"] == pytest.approx(value, rel=1e-9)
    assert model.statistics["concordance"] == pytest.approx((counts[0] + counts[2] / 2) / counts.sum())


@pytest.mark.parametrize("kind", ["classical", "clustered"])
@pytest.mark.parametrize("name", ["gamma", "negbin", *(name for name in CASES if "fixed" in name)])
def test_a_generalised_linear_model_has_the_expected_information(fit, name, kind):
    case, families = CASES[name], sm.families
    model, t = fit(T, **case.study(masked=True, **KINDS[kind])), case.informative(T)
    family = {
        "squared": families.Gaussian(),
        "logistic": families.Binomial(),
        "poisson": families.Poisson(),
        "gamma": families.Gamma(families.links.Log()),
        "negbin": families.NegativeBinomial(alpha=1 / model.statistics.get("theta", 1)),
    }[case.options["loss"]]
    glm = sm.GLM(t[case.left].to_numpy(), np.column_stack([t[TERMS], case.free_columns(t)]), family)
    pooled = glm.fit(tol=1e-13)
    information, scores = -glm.hessian(pooled.params, observed=False), glm.score_obs(pooled.params)
    assert_allclose(coefficients(model), pooled.params[:4], rtol=1e-6)
    assert_allclose(errors(model), sandwich(information, scores, t, kind)[:4], rtol=1e-6)
    deviance = model.statistics.get("deviance") or model.statistics["dispersion"] * pooled.df_resid
    assert deviance == pytest.approx(pooled.deviance, rel=1e-7)
    if "theta" in model.statistics:
        assert model.statistics["theta"] == pytest.approx(best_theta(t.visits, pooled.mu, t.weight), rel=1e-6)
    if case.left != "cost":  # where R and statsmodels put different dispersions in the likelihood
        assert model.statistics["log_likelihood"] == pytest.approx(pooled.llf, rel=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_multinomial_compares_each_class_with_the_first(fit, kind):
    model = fit(T, **CASES["multinomial"].study(masked=True, **KINDS[kind]))
    logit = sm.MNLogit(T.grade.to_numpy(), np.column_stack([T[TERMS], np.ones(len(T))]))
    pooled = logit.fit(disp=False)
    flat, names = (
        pooled.params.ravel("F"),
        [f"grade={k}:{n}" for k in (1, 2) for n in [*TERMS, "(intercept)"]],
    )
    assert_allclose(coefficients(model), pooled.params[:4], rtol=1e-6)
    expected = sandwich(-logit.hessian(flat), logit.score_obs(flat), T, kind)
    assert_allclose(
        [model.inference.coefficients[name].standard_error for name in names], expected, rtol=1e-6
    )
    assert model.statistics["aic"] == pytest.approx(pooled.aic, rel=1e-9)
