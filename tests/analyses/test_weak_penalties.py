"""A wide table, where the penalty alone chooses among the many models that fit every row."""

import numpy as np
import pytest
from scipy.optimize import linprog

from harness.sites import fit, slopes
from tests.sites import draw


def wide(seed, size):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(15, 30))
    return x, size * (x[:, :3] @ [3, -2, 1] + 5)


def least_l1_norm(x, y):
    """Of the models that fit every row, which is where the lasso tends as its penalty vanishes."""
    x, y = x - x.mean(axis=0), y - y.mean()
    return linprog(np.ones(2 * x.shape[1]), A_eq=np.hstack([x, -x]), b_eq=y).fun


def test_a_tiny_lasso_reaches_the_linear_programs_optimum():
    x, y = wide(70, 1e6)
    model = fit(x, y, l1=1e-4, share_curvature=True, max_rounds=600)
    assert model.status == "converged"
    assert model.certificate.objective == pytest.approx(1e-4 * least_l1_norm(x, y), rel=1e-6)


@pytest.mark.parametrize(("size", "mode"), [(1e6, {}), (1e12, {"masked": True})], ids=str)
def test_one_that_cannot_ends_soon_and_says_why(size, mode):
    model = fit(*wide(70, size), l1=1e-4, max_rounds=600, **mode)
    assert model.status == "max_rounds"
    assert "--max-rounds" not in model.reason
    assert "penalty is too weak" in model.reason


def test_a_tiny_ridge_is_certified_only_at_the_shortest_model():
    x, y = wide(71, 1.0)
    x *= np.geomspace(0.3, 3, 30)
    model = fit(x, y, l2=1e-10, share_curvature=True, max_rounds=200)
    assert model.status == "converged"
    np.testing.assert_allclose(slopes(model), np.linalg.lstsq(x - x.mean(axis=0), y - y.mean())[0], atol=1e-4)
    assert fit(x, y, l2=1e-10, max_rounds=60).status == "max_rounds"


def test_a_tolerance_below_rounding_is_not_blamed_on_the_rounds():
    model = fit(*draw(72), l1=0.01, tol=1e-30, max_rounds=100)
    assert (model.status, model.rounds) == ("max_rounds", 100)
    assert model.reason.endswith("which rounding does not allow. Raise --tol")


@pytest.mark.parametrize("size", [1, 30, 1000])
def test_a_ridge_on_collinear_columns_is_right_or_not_converged(size):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 3))
    x, y = size * np.column_stack([x, 3 * x[:, 0] + x[:, 1]]), x @ [1, 2, 3] + rng.normal(size=150)
    stacked = np.vstack([x - x.mean(axis=0), np.sqrt(150 * 1e-3) * np.eye(4)])
    best = np.linalg.lstsq(stacked, np.append(y - y.mean(), np.zeros(4)))[0]
    model = fit(x, y, l2=1e-3, max_rounds=3000)
    if model.status == "converged":
        np.testing.assert_allclose(slopes(model), best, rtol=1e-3)
    else:
        assert size > 1
        assert "collinear" in model.reason
