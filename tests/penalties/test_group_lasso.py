import cvxpy as cp
import numpy as np
import pytest

from dnadmm.solver.penalties import ElasticNet, GroupLasso


def plain(groups: list[int], weights: list[float]) -> GroupLasso:
    zeros = np.zeros(len(groups))
    return GroupLasso(ElasticNet(zeros, zeros), np.array(groups), np.array(weights), zeros + 1)


@pytest.mark.parametrize("seed", range(6))
def test_prox_and_value_match_cvxpy_with_l1_l2_and_signs(seed: int) -> None:
    rng = np.random.default_rng(seed)
    l1, l2, metric, units = rng.uniform(0.3, 2, (4, 16))
    v, groups, weights = 4 * rng.normal(size=16), rng.permutation(16) % 4, np.array([0.0, 1.0, 3.0, 9.0])
    base = ElasticNet(l1, l2, np.repeat([0, -np.inf], [4, 12]), np.repeat([np.inf, 0], [12, 4]))
    penalty = GroupLasso(base, groups, weights, units)
    x = cp.Variable(16)
    g = l1 @ cp.abs(x) + l2 @ x**2 / 2
    g += sum(weight * cp.norm(cp.multiply(units, x)[groups == k]) for k, weight in enumerate(weights))
    cp.Problem(cp.Minimize(g + metric @ (x - v) ** 2 / 2), [x[:4] >= 0, x[12:] <= 0]).solve(cp.CLARABEL)

    np.testing.assert_allclose(penalty.prox(v, metric), x.value, atol=1e-3)
    x.value = v
    assert penalty.value(v) == pytest.approx(g.value)


@pytest.mark.parametrize("orders", [0, 4, 12])
def test_prox_is_stationary_in_a_badly_scaled_metric(orders: int) -> None:
    rng = np.random.default_rng(orders)
    p, groups = 5000, rng.permutation(5000) % 1000
    metric, units = 10 ** rng.uniform(-orders, orders, (2, p))
    v, l2 = rng.normal(size=p) / np.sqrt(metric), metric * rng.random(p)
    critical = np.sqrt(np.bincount(groups, (metric * v / units) ** 2))
    fractions = rng.choice([1e-12, 1e-3, 0.5, 1 - 1e-10, 1 + 1e-10, 2], 1000)
    weights = fractions * critical
    z = GroupLasso(ElasticNet(np.zeros(p), l2), groups, weights, units).prox(v, metric)

    alive = fractions[groups] < 1
    np.testing.assert_array_equal(z != 0, alive)
    norms = np.sqrt(np.bincount(groups, (units * z) ** 2))
    pull = (weights[groups] * units**2 * z)[alive] / norms[groups][alive]
    np.testing.assert_allclose(((metric + l2) * z)[alive] + pull, (metric * v)[alive], rtol=1e-13)


def test_one_group_in_a_uniform_metric_is_shortened_by_its_weight() -> None:
    np.testing.assert_allclose(plain([0, 0], [5.0]).prox(np.array([3.0, -4.0]), np.full(2, 2.0)), [1.5, -2])


def test_a_group_of_zero_weight_is_untouched_and_an_empty_group_is_harmless() -> None:
    z = plain([0, 0, 2], [0.0, 1.0, 9.0, 1.0]).prox(np.array([0.3, 0.0, -1.0]), np.ones(3))
    assert z.tolist() == [0.3, 0.0, 0.0]
    assert not np.signbit(z).any()


def test_zero_stays_zero() -> None:
    assert not plain([0, 1, 1], [0.0, 1.0]).prox(np.zeros(3), np.ones(3)).any()


def test_input_that_is_not_a_number_is_refused() -> None:
    with pytest.raises(FloatingPointError, match="finite"):
        plain([0, 0], [1.0]).prox(np.array([np.nan, 1.0]), np.ones(2))
