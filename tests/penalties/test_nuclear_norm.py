import cvxpy as cp
import numpy as np
import pytest

from dnadmm.base.arrays import Floats
from dnadmm.solver.penalties import ElasticNet, NuclearNorm, singular_values

SHAPES = [(1, 6), (3, 8), (4, 4), (7, 3), (3, 2)]


def prox(v: Floats, metric: Floats, strength: float, units: Floats | None = None) -> Floats:
    t, q = v.shape
    base = ElasticNet(np.zeros(t * q), np.zeros(t * q))
    penalty = NuclearNorm(base, strength, np.ones(q) if units is None else units)
    return penalty.prox(v.ravel(), np.tile(metric, t)).reshape(t, q)


@pytest.mark.parametrize(("t", "q"), SHAPES)
def test_prox_and_value_match_cvxpy_with_l2_and_an_intercept(t: int, q: int) -> None:
    rng = np.random.default_rng(t)
    l2, metric, units = rng.uniform(0.5, 2, (3, q))
    units[0] = 0.0
    v = 2 * rng.normal(size=(t, q))
    penalty = NuclearNorm(ElasticNet(np.zeros(t * q), np.tile(l2, t)), 1.5, units)
    x = cp.Variable((t, q))
    g = cp.sum(x**2 @ l2) / 2 + 1.5 * cp.normNuc(x @ np.diag(units))
    cp.Problem(cp.Minimize(g + cp.sum((x - v) ** 2 @ metric) / 2)).solve(cp.CLARABEL)

    np.testing.assert_allclose(penalty.prox(v.ravel(), np.tile(metric, t)), np.ravel(x.value), atol=1e-3)
    x.value = v
    assert penalty.value(v.ravel()) == pytest.approx(g.value)


@pytest.mark.parametrize("spare", [0.5, 1.0], ids=["clear", "at the threshold"])
@pytest.mark.parametrize("orders", [0, 1, 8, 16])
@pytest.mark.parametrize(("t", "q"), [*SHAPES, (20, 30)])
def test_prox_finds_a_planted_answer_and_its_rank(t: int, q: int, orders: int, spare: float) -> None:
    rng = np.random.default_rng([t, orders])
    metric = 10 ** rng.permutation(np.linspace(0, orders, q))
    rank = max(1, min(t, q) // 2)
    left, values, right = np.linalg.svd(rng.normal(size=(t, q)) / np.sqrt(metric), full_matrices=False)
    answer = (left * values)[:, :rank] @ right[:rank]
    subgradient = (left * np.where(np.arange(len(values)) < rank, 1.0, spare)) @ right
    v = answer + subgradient / metric
    z = prox(v, metric, 1.0)

    assert np.linalg.norm((z - answer) * np.sqrt(metric)) <= 1e-12 * np.linalg.norm(v * np.sqrt(metric))
    if spare < 1:
        assert np.linalg.matrix_rank(z) == rank


@pytest.mark.parametrize("orders", [0, 2, 16])
def test_the_answer_is_exactly_zero_from_the_critical_strength_on(orders: int) -> None:
    metric = np.logspace(0, orders, 5)
    v = np.random.default_rng(0).normal(size=(3, 5)) / metric
    critical = float(np.linalg.norm(v * metric, 2))

    assert not prox(v, metric, critical * (1 + 1e-12)).any()
    assert np.linalg.matrix_rank(prox(v, metric, critical * 0.999)) == 1


def test_zero_stays_zero() -> None:
    assert not prox(np.zeros((2, 3)), np.array([1.0, 2.0, 3.0]), 1.0).any()


def test_what_is_outside_the_norm_is_untouched() -> None:
    v, metric = np.random.default_rng(0).normal(size=(2, 3)), np.array([1.0, 2.0, 3.0])

    np.testing.assert_array_equal(prox(v, metric, 0.0), v)
    np.testing.assert_array_equal(prox(v, metric, 1.0, np.zeros(3)), v)
    np.testing.assert_array_equal(prox(v, metric, 99.0, np.array([0.0, 1.0, 1.0])), v * [1, 0, 0])


def test_input_that_is_not_a_number_is_refused() -> None:
    with pytest.raises(FloatingPointError, match="not finite"):
        prox(np.array([[np.nan, 1.0]]), np.ones(2), 1.0)


def test_an_unfinished_answer_is_refused(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(singular_values, "_MAX_STEPS", 2)
    with pytest.raises(FloatingPointError, match="did not converge"):
        prox(np.array([[3.0, 1.0], [1.0, 2.0]]), np.array([1.0, 2.0]), 1.0)
