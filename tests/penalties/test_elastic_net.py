import cvxpy as cp
import numpy as np
import pytest

from dnadmm.solver.penalties import ElasticNet


@pytest.mark.parametrize("seed", range(4))
def test_prox_and_value_match_cvxpy(seed: int) -> None:
    rng = np.random.default_rng(seed)
    l1, l2, metric = rng.uniform(0.2, 2, (3, 12))
    v, lower = 3 * rng.normal(size=12), rng.uniform(-2, 0.5, 12)
    penalty = ElasticNet(l1, l2, lower, lower + 2)
    x = cp.Variable(12)
    g = l1 @ cp.abs(x) + l2 @ x**2 / 2
    cp.Problem(cp.Minimize(g + metric @ (x - v) ** 2 / 2), [x >= lower, x <= lower + 2]).solve(cp.CLARABEL)

    np.testing.assert_allclose(penalty.prox(v, metric), x.value, atol=1e-3)
    x.value = v
    assert penalty.value(v) == pytest.approx(g.value)


def test_prox_is_stationary_in_a_badly_scaled_metric() -> None:
    rng = np.random.default_rng(0)
    metric = 10 ** rng.uniform(-12, 12, 500)
    v, l1, l2 = rng.normal(size=500) / metric, rng.random(500), metric * 10 ** rng.uniform(-6, 6, 500)
    z = ElasticNet(l1, l2).prox(v, metric)

    pull = metric * (v - z) - l2 * z
    np.testing.assert_allclose(pull[z != 0], (l1 * np.sign(z))[z != 0], rtol=0, atol=1e-14)
    assert (np.abs(pull) <= l1)[z == 0].all()


def test_zeros_and_bounds_are_exact_and_the_input_is_kept() -> None:
    lower, upper = np.array([-np.inf, 0.1, -np.inf, -np.inf]), np.array([np.inf, np.inf, 0.7, np.inf])
    penalty = ElasticNet(np.array([1.0, 1.0, 1.0, 0.0]), np.zeros(4), lower, upper)
    v = np.array([-0.3, -5.0, 5.0, 0.123])

    assert penalty.prox(v, np.full(4, 3.0)).tolist() == [0.0, 0.1, 0.7, 0.123]
    assert v.tolist() == [-0.3, -5.0, 5.0, 0.123]
