import numpy as np
import pytest

from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.quadratic import QuadraticModel
from dnadmm.solver.method.secants import Secants
from dnadmm.solver.penalties import ElasticNet
from harness.sites import cut, fit, lasso, simulator
from tests.sites import assert_same_model, draw


def matrix(model):
    root = np.sqrt(model.metric)
    return np.outer(root, root) * np.array([model.matrix.times(unit) for unit in np.eye(len(root))])


@pytest.mark.parametrize("count", [3, 8, 12])
def test_the_model_meets_its_secants_and_is_the_hessian_once_they_span(count):
    rng = np.random.default_rng(count)
    rows = rng.normal(size=(30, 8))
    hessian, points, secants = rows.T @ rows, rng.normal(size=(count + 1, 8)), Secants(8)
    anchor, *others = (Sample(x, 0.0, hessian @ x + 1) for x in points)
    for other in others:
        secants.learn(anchor, [other], hessian.diagonal())
    learned, steps = matrix(secants.model(hessian.diagonal())), points[1:] - points[0]
    np.testing.assert_allclose(steps @ learned, steps @ hessian, atol=1e-8)
    assert np.linalg.eigvalsh(learned)[0] > 0
    assert np.allclose(learned, hessian) == (count >= 8)


def test_secants_stay_conjugate_and_the_newest_are_met_when_the_memory_is_full():
    rng = np.random.default_rng(0)
    rows, secants = rng.normal(size=(300, 150)), Secants(150)
    hessian = rows.T @ rows
    for _ in range(45):
        anchor, *others = (Sample(x, 0.0, hessian @ x) for x in rng.normal(size=(4, 150)))
        secants.learn(anchor, others, hessian.diagonal())
    learned = matrix(secants.model(hessian.diagonal()))
    for step in (other.point - anchor.point for other in others):
        np.testing.assert_allclose(learned @ step, hessian @ step, atol=1e-7)
    assert np.linalg.matrix_rank(learned - hessian, tol=1e-6) == 50


def test_exact_secants_that_span_a_wide_tables_rows_leave_little_curvature_elsewhere():
    rng = np.random.default_rng(1)
    rows, secants = rng.normal(size=(8, 60)), Secants(60, exact=True)
    hessian = rows.T @ rows
    anchor, *others = (Sample(x, 0.0, hessian @ x) for x in rng.normal(size=(9, 60)))
    secants.learn(anchor, others, hessian.diagonal())
    error = matrix(secants.model(hessian.diagonal())) - hessian
    assert np.abs(error).max() <= 0.01 * hessian.diagonal().max()


def test_the_models_minimum_is_the_lassos():
    x, y = draw(3, columns=12)
    hessian, zero = x.T @ x, np.zeros(12)
    penalty = ElasticNet(np.full(12, 0.2 * len(y)), zero)
    found = QuadraticModel.of(hessian, hessian.diagonal()).minimise(
        Sample(zero, 0.0, -x.T @ y), penalty, 0.0, 1e-11
    )
    np.testing.assert_allclose(found, lasso(x, y, 0.2, intercept=False)[0], atol=1e-8)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_worthless_extrapolation_is_dropped_and_the_iteration_still_converges(loss, monkeypatch):
    x, y = draw(4, loss=loss)
    honest, rng = fit(x, y, l1=0.02, loss=loss), np.random.default_rng(0)
    monkeypatch.setattr(QuadraticModel, "minimise", lambda *_: 30 * rng.normal(size=6))
    misled = fit(x, y, l1=0.02, loss=loss)
    assert_same_model(misled, x, np.array(list(honest.coefficients.values())), honest.intercept)
    assert misled.rounds > 2 * honest.rounds


def test_a_small_residual_is_not_taken_for_a_small_error():
    rng = np.random.default_rng(5)
    t = rng.uniform(1, 2, 300)
    x, y = np.column_stack([t**power for power in range(1, 5)]), np.sin(6 * t) + 0.1 * rng.normal(size=300)
    assert np.linalg.cond(np.corrcoef(x.T)) > 1e7
    *exact, intercept = np.linalg.lstsq(np.column_stack([x, np.ones(300)]), y)[0]
    assert_same_model(fit(x, y), x, np.array(exact), intercept)


def test_a_slow_run_says_why_and_what_would_help():
    x, y = draw(6, rows=400, columns=60)
    path = simulator(cut(x, y, 20), topology="path", l1=0.001).run()
    assert "10 links from the graph's centre" in path.notes[0]
    assert not any("slow" in note for note in fit(x, y, l1=0.001, share_curvature=True).notes)
    stopped = fit(x, y, l1=0.001, method="paper", max_rounds=30)
    assert (stopped.status, stopped.rounds) == ("max_rounds", 30)
    assert "the default method" in stopped.notes[0]


def test_a_slow_huber_fit_blames_its_delta():
    x, y = draw(61, rows=300, loss="huber")
    assert "--huber-delta is 1 and" in fit(x, 1e4 * y, loss="huber", max_rounds=400).notes[0]


def test_more_secants_than_coordinates_that_moved_still_give_a_model():
    """Rounding leaves such secants only on rare collinear tables, so they are put in place here."""
    secants = Secants(3, exact=True)
    secants._steps = np.array([[1.0, 0, 0], [0, 1, 0], [1, 1, 0]])
    secants._changes = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 0]])
    np.testing.assert_allclose(matrix(secants.model(np.ones(3))), np.eye(3))
