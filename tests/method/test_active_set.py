"""The root's direct solver, held to the optimality conditions and to other solvers."""

import numpy as np
import pytest
from scipy.optimize import linprog, lsq_linear
from sklearn.linear_model import LassoLars

from dnadmm.solver.method import active_set, splitting
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.matrices import LowRankMatrix
from dnadmm.solver.method.quadratic import QuadraticModel
from dnadmm.solver.penalties import ElasticNet
from harness.sites import lasso


def table(rng, rows, size, correlation):
    x = rng.normal(size=(rows, size)) * (1 - correlation) ** 0.5 + correlation**0.5 * rng.normal(
        size=(rows, 1)
    )
    return x * np.exp(rng.normal(size=size)), x[:, :5].sum(axis=1) + rng.normal(size=rows)


def minimum(x, y, net, start, damping=0.0):
    hessian, at = x.T @ x, Sample(start, 0.0, x.T @ (x @ start - y))
    return QuadraticModel.of(hessian, hessian.diagonal()).minimise(at, net, damping, 0.0)


@pytest.mark.parametrize("seed", range(60))
def test_no_proximal_step_moves_the_answer_whatever_the_shape_bounds_or_start(seed):
    rng = np.random.default_rng(seed)
    rows, size = rng.choice([15, 200]), rng.choice([5, 40, 120])
    x, y = table(rng, rows, size, rng.choice([0, 0.9, 0.999]))
    l1 = rows * 10 ** rng.uniform(-3, 0) * rng.random(size) * (np.arange(size) > 0)
    ends = np.sort(rng.choice([-np.inf, -0.3, -0.1, 0, 0.1, 0.3, np.inf], (2, size)), axis=0)
    bounds = [(), (np.zeros(size), None), (np.minimum(ends[0], 0.3), np.maximum(ends[1], -0.3))][seed % 3]
    net, metric = ElasticNet(l1, np.full(size, rng.choice([0.0, 0.5])), *bounds), (x**2).sum(axis=0)
    start, damping = net.prox(rng.normal(size=size) * (seed % 2), metric), rng.choice([0, 0, 0.1])
    found = minimum(x, y, net, start, damping)
    gradient = x.T @ (x @ found - y) + damping * metric * (found - start)
    stepped = net.prox(found - gradient / metric, metric)
    np.testing.assert_allclose(found, stepped, atol=1e-10)
    assert not found[stepped == 0].any()


def test_a_lasso_with_as_many_coefficients_as_rows_is_scikit_learns():
    x, y = table(np.random.default_rng(0), 20, 150, 0.0)
    x /= x.std(axis=0)
    found = minimum(x, y, ElasticNet(np.full(150, 20 * 0.005), np.zeros(150)), np.zeros(150))
    assert np.count_nonzero(found) == 20
    np.testing.assert_allclose(found, LassoLars(0.005, fit_intercept=False).fit(x, y).coef_, atol=1e-8)


def test_bounded_least_squares_is_scipys_and_lies_exactly_on_its_bounds():
    x, y = table(np.random.default_rng(1), 80, 30, 0.9)
    zero, exact = np.zeros(30), lsq_linear(x, y, (-0.1, 0.2), method="bvls", tol=1e-14)
    found = minimum(x, y, ElasticNet(zero, zero, zero - 0.1, zero + 0.2), zero)
    np.testing.assert_allclose(found, exact.x, atol=1e-10)
    np.testing.assert_array_equal(np.isin(found, [-0.1, 0.2]), exact.active_mask != 0)


@pytest.mark.parametrize("seed", range(10))
def test_equal_columns_get_equal_coefficients(seed):
    x, y = table(np.random.default_rng(seed), 60, 35, 0.8)
    found = minimum(np.tile(x, 3), y, ElasticNet(np.full(105, 60 * 0.01), np.zeros(105)), np.zeros(105))
    np.testing.assert_allclose(3 * found, np.tile(lasso(x, y, 0.01, intercept=False)[0], 3), atol=1e-6)


def test_columns_outside_the_model_stay_where_they_are():
    x, y = table(np.random.default_rng(2), 50, 8, 0.5)
    hessian, columns, zero = x.T @ x, np.array([6, 1, 3]), np.zeros(8)
    model = QuadraticModel.of(hessian[np.ix_(columns, columns)], hessian.diagonal(), columns)
    found = model.minimise(Sample(zero, 0.0, -x.T @ y), ElasticNet(zero + 0.5, zero), 0.0, 0.0)
    np.testing.assert_allclose(found[columns], lasso(x[:, columns], y, 0.01, intercept=False)[0], atol=1e-10)
    assert not np.delete(found, columns).any()


@pytest.mark.parametrize(("l1", "l2"), [(0, 0), (0, 0.5), (0.1, 0), (1.5, 0.1)])
@pytest.mark.parametrize("rest", [1.0, 0.05])
def test_a_model_of_low_rank_has_the_minimum_that_the_splitting_finds(l1, l2, rest):
    rng, size = np.random.default_rng(3), 400
    span, metric = np.linalg.qr(rng.normal(size=(size, 6))).Q.T, np.exp(rng.normal(size=size))
    matrix = LowRankMatrix(2 * span + 0.02 * rng.normal(size=span.shape), span, rest)
    at, net = (
        Sample(np.zeros(size), 0.0, rng.normal(size=size)),
        ElasticNet(np.full(size, l1), np.full(size, l2)),
    )
    expected = splitting.minimise(matrix.spectrum(), metric, at, net, 0.01, 0.0, 1e-13)
    np.testing.assert_allclose(
        QuadraticModel(metric, matrix, slice(None)).minimise(at, net, 0.01, 0.0), expected, atol=1e-8
    )


@pytest.mark.parametrize("l1", [1e-6, 1e-9])
def test_a_weak_lasso_slides_along_dependent_columns_to_the_least_norm(l1):
    x, y = table(np.random.default_rng(4), 100, 8, 0.0)
    x = np.column_stack([x, x[:, 0] + x[:, 1], x[:, 2] - x[:, 3]])
    found = minimum(x, y, ElasticNet(np.full(10, 100 * l1), np.zeros(10)), np.zeros(10))
    fitted = np.linalg.lstsq(x[:, :8], y)[0]
    same_fit = np.linalg.lstsq(x[:, :8], x)[0]
    least = linprog(np.ones(20), A_eq=np.hstack([same_fit, -same_fit]), b_eq=fitted).fun
    assert np.count_nonzero(found) == 8
    assert np.abs(found).sum() == pytest.approx(least, rel=1e-4)


def test_nothing_is_freed_once_the_rows_are_fitted_exactly(monkeypatch):
    rng, steps, step = np.random.default_rng(5), [], active_set._step
    x, zero = rng.normal(size=(60, 200)), np.zeros(200)
    y, net = x[:, :3].sum(axis=1) + rng.normal(size=60), ElasticNet(zero, zero, zero)
    monkeypatch.setattr(active_set, "_step", lambda *given: steps.append(1) or step(*given))
    found = minimum(x, y, net, minimum(x, y, net, zero))
    np.testing.assert_allclose(x @ found, y, atol=1e-10)
    assert len(steps) < active_set._MAX_STEPS / 2
