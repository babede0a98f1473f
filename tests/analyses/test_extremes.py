"""Data on which a small residual, measured carelessly, would certify a wrong model."""

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression

from dnadmm.base.ending import Halt
from harness.sites import fit, lasso, slopes
from tests.sites import assert_same_model, draw

in_every_mode = pytest.mark.parametrize("mode", [{}, {"share_curvature": True}, {"masked": True}], ids=str)


@pytest.mark.slow
@in_every_mode
@pytest.mark.parametrize("l2", [0.0, 0.01])
@pytest.mark.parametrize("wild", [1e6, 999_999_999, 1e12])
def test_one_wild_cell_in_a_row_that_is_then_predicted_perfectly(wild, l2, mode):
    x, y = draw(100, loss="logistic")
    rest = LogisticRegression(C=1 / (l2 * 200) if l2 else np.inf, solver="newton-cholesky", tol=1e-14)
    rest.fit(x[1:], y[1:])
    x[0, 0] = wild * np.sign(rest.coef_[0, 0]) * (2 * y[0] - 1)
    model = fit(x, y, loss="logistic", l2=l2, max_rounds=2000, **mode)
    assert_same_model(model, x[1:], rest.coef_[0], rest.intercept_[0])
    assert model.statistics["null_deviance"] == pytest.approx(-2 * sm.Logit(y, np.ones(200)).fit(disp=0).llf)


@pytest.mark.slow
@in_every_mode
@pytest.mark.parametrize("wild", [1e7, 1e12])
def test_how_wild_a_huber_outlier_is_makes_no_difference(wild, mode):
    x, y = draw(101, loss="huber")
    tame = fit(x, np.append(100, y[1:]), loss="huber", l1=0.01)
    model = fit(x, np.append(wild, y[1:]), loss="huber", l1=0.01, max_rounds=2000, **mode)
    assert_same_model(model, x, slopes(tame), tame.intercept)


@in_every_mode
@pytest.mark.parametrize("ratio", [1e4, 1e9])
def test_each_target_is_certified_in_its_own_units(ratio, mode):
    x, y = draw(102)
    both = np.column_stack([ratio * (y + x[:, 2]), y])
    model = fit(x, both, l1=0.05, max_rounds=2000, **mode)
    small = {
        "status": model.status,
        "coefficients": model.coefficients["y1"],
        "intercept": model.intercept["y1"],
    }
    assert_same_model(small, x, *lasso(x, y, 0.05))


@in_every_mode
def test_powers_of_a_year_fit_as_well_as_least_squares_does(mode):
    rng = np.random.default_rng(103)
    year = rng.uniform(1950, 2020, 300)
    x, y = np.column_stack([year, year**2, year**3]), np.sin(year / 12) + 0.1 * rng.normal(size=300)
    best = sm.OLS(y, np.vander(year - 1985, 4)).fit().fittedvalues
    model = fit(x, y, **mode)
    np.testing.assert_allclose(x @ slopes(model) + model.intercept, best, atol=1e-5)


@in_every_mode
def test_values_too_small_to_square_are_refused(mode):
    x, y = draw(104)
    with pytest.raises(Halt, match="larger units"):
        fit(x, y * 1e-170, **mode)


@in_every_mode
def test_a_wild_cell_on_the_wrong_side_pins_its_coefficient_at_nothing(mode):
    x, y = draw(100, loss="logistic")
    rest = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-14)
    x[0, 0] = -1e12 * np.sign(rest.fit(x[1:], y[1:]).coef_[0, 0]) * (2 * y[0] - 1)
    model = fit(x, y, loss="logistic", max_rounds=2000, **mode)
    assert model.status == "converged"
    np.testing.assert_allclose(slopes(model), [0, *rest.fit(x[1:, 1:], y[1:]).coef_[0]], atol=1e-7)


@pytest.mark.parametrize("mode", ["share_curvature", "masked"])
@pytest.mark.parametrize("seed", [100, 105])
def test_a_cell_too_wild_for_floating_point_is_never_certified_wrongly(seed, mode):
    x, y = draw(seed, loss="logistic")
    rest = LogisticRegression(C=0.5, solver="newton-cholesky", tol=1e-14).fit(x[1:], y[1:])
    x[0, 0] = 1e15 * np.sign(rest.coef_[0, 0]) * (2 * y[0] - 1)
    model = fit(x, y, loss="logistic", l2=0.01, max_rounds=300, **{mode: True})
    assert (model.status == "converged") == np.allclose(slopes(model), rest.coef_[0], atol=1e-6)


@in_every_mode
def test_tiny_values_that_cancel_do_not_pass_for_zeros(mode):
    signs = np.tile([1.0, -1.0], 30)
    for x, y in ((1e-200 * signs, 3 * signs), (signs, 1e-200 * signs)):
        with pytest.raises(Halt, match="larger units"):
            fit(x[:, None], y, **mode)
