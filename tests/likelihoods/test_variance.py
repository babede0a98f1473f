"""The one more number that a model may search for."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import gammaln
from scipy.stats import nbinom

from dnadmm.solver.losses.families import FAMILIES
from dnadmm.solver.losses.goodness import FittedRows, stirling_error
from tests.likelihoods.rows import MODES, fit, rows

FRAME = rows()


def exact_cost(y, mean, variance):
    """Of one whole count, less log y!, from the product that the gamma functions stand for."""
    rising = sum((1 + variance * j).ln() for j in range(y))
    return (y + 1 / variance) * (1 + variance * mean).ln() - rising - y * mean.ln()


@pytest.mark.parametrize("variance", [0.0, 1e-12, 1e-6, 0.0099, 0.0101, 1.0, 1e4])
def test_the_negative_binomial_keeps_its_digits_at_every_theta(variance):
    family = FAMILIES["negbin"]().at(variance)
    for y, mean in [(0, 0.01), (0, 30.0), (3, 2.5), (400, 1e-3), (400, 390.0), (2, 1e6)]:
        eta, count = np.log([mean]), np.array([float(y)])
        with localcontext(prec=120):
            at, step, exact = Decimal(variance or 1e-40), Decimal("1e-45"), Decimal(eta[0]).exp()
            cost = exact_cost(y, exact, at)
            slope = (exact_cost(y, exact, at + step) - cost) / step
            loss = cost - (exact_cost(y, Decimal(y), at) if y else 0)
        found = family.profile(FittedRows(eta, count, None, None))
        assert found == pytest.approx((float(cost) + gammaln(y + 1), float(slope)), rel=1e-9, abs=1e-11)
        assert family.terms(eta, count)[0] == pytest.approx(float(loss), rel=1e-10, abs=1e-13)


@pytest.mark.parametrize("value", [0.01, 1.0, 19.5, 20.0, 300.0])
def test_stirlings_error(value):
    leading = (value - 0.5) * np.log(value) - value + np.log(2 * np.pi) / 2
    assert stirling_error(value) == pytest.approx(gammaln(value) - leading, abs=1e-12)


def test_theta_maximises_the_penalised_likelihood():
    def objective(point):
        mean, theta = np.exp(point[2] + FRAME[["a", "b"]].to_numpy() @ point[:2]), np.exp(point[3])
        return (
            0.15 * point[:2] @ point[:2] - nbinom.logpmf(FRAME.visits, theta, theta / (theta + mean)).mean()
        )

    best = minimize(objective, np.zeros(4), method="BFGS", jac="3-point", tol=1e-10).x
    ours = fit(FRAME, "visits ~ a + b", "negbin", l2=0.3)
    found = [*ours.coef_, ours.intercept_, np.log(ours.model_["statistics"]["theta"])]
    assert_allclose(found, best, atol=1e-6)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("apart", [1.0, 1e4])
def test_balanced_sites_have_the_variances_of_the_analysis_of_variance(apart, mode):
    frame = FRAME.assign(y=FRAME.b + apart * FRAME["size"])
    within, means = frame.groupby("site").y.var().mean(), frame.groupby("site").y.mean()
    ours = fit(frame, "y ~ 1", "squared", site_effects="random", **MODES[mode])
    statistics = ours.model_["statistics"]
    assert statistics["dispersion"] == pytest.approx(within, rel=1e-6)
    assert statistics["site_sd"] ** 2 == pytest.approx(means.var() - within / 60, rel=1e-6)
    shrunk = means.mean() + (means - means.mean()) * (1 - within / 60 / means.var())
    assert ours.site_intercepts_ == pytest.approx(shrunk.to_dict(), rel=1e-6)


def test_sites_far_apart_leave_the_variance_its_digits_although_they_confound_the_pooled_fit():
    frame = FRAME.assign(y=FRAME.level + 1e4 * FRAME["size"])
    model = fit(frame, "y ~ a + b", "squared", site_effects="random", masked=True).model_
    own = fit(frame, "y ~ a + b", "squared", site_effects="fixed").site_intercepts_
    assert model["statistics"]["site_sd"] == pytest.approx(np.std([*own.values()], ddof=1), rel=1e-6)


def test_nearly_collinear_columns_change_the_restricted_likelihood_only_by_their_units():
    frame = FRAME.assign(near=FRAME.a + 1e-5 * FRAME.b)
    plain, near = (
        fit(frame, f"level ~ a + {other}", "squared", site_effects="random", masked=True).model_["statistics"]
        for other in ("b", "near")
    )
    assert near["site_sd"] == pytest.approx(plain["site_sd"], rel=1e-6)
    assert near["log_likelihood"] == pytest.approx(plain["log_likelihood"] - np.log(1e-5))


def test_a_variance_that_the_rows_do_not_determine_is_not_converged():
    model = fit(FRAME, "level ~ a + factor(site)", "squared", site_effects="random").model_
    assert model["status"] != "converged"
    assert "do not determine the sites' variance" in model["reason"]


def test_rows_that_are_fitted_exactly_within_sites_have_no_optimum():
    model = fit(FRAME.assign(y=FRAME.a + FRAME["size"]), "y ~ a", "squared", site_effects="random").model_
    assert model["status"] == "diverged"
    assert "fits the rows within each site exactly" in model["reason"]


def test_a_search_that_is_cut_short_is_not_converged():
    whole = fit(FRAME, "visits ~ a", "negbin", masked=True)
    model = fit(FRAME, "visits ~ a", "negbin", masked=True, max_rounds=whole.n_rounds_ // 2).model_
    assert model["status"] == "max_rounds"
    assert "raise --max-rounds" in model["reason"]


def test_the_higher_of_two_peaks_is_found():
    """lmer gives 0.0395 for rows like these. The other peak, near 0.68, follows the small site."""
    site = np.repeat(np.arange(7), [2000] * 6 + [5])
    noise = pd.Series(np.random.default_rng(0).normal(size=len(site)))
    y = noise - noise.groupby(site).transform("mean") + np.array([0.04, -0.04] * 3 + [2.4])[site]
    model = fit(pd.DataFrame({"site": site, "y": y}), "y ~ 1", "squared", site_effects="random").model_
    assert model["statistics"]["site_sd"] == pytest.approx(0.0395, abs=1e-3)
