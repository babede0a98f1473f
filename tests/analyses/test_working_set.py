"""Shared curvature on a working set: what is summed, and that the full gradient still decides."""

import numpy as np
import pytest
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

from dnadmm.analyses.runner import SiteTask
from dnadmm.base.ending import Halt
from dnadmm.data.design.folds import draw_folds
from dnadmm.net.wire.codec import CHECKPOINTS
from dnadmm.net.wire.messages import Checkpoint
from dnadmm.protocol.agent import Agent
from dnadmm.protocol.run import Run
from dnadmm.solver.method.measuring import WANTED
from dnadmm.solver.method.solver import Solver
from harness.sites import cut, fit, lasso, simulator, slopes
from tests.sites import assert_same_model

PATH = {"l1": "auto", "path_points": 6, "path_ratio": 0.1, "folds": 3}
shared_or_masked = pytest.mark.parametrize("mode", [{"share_curvature": True}, {"masked": True}], ids=str)


def table(rows, columns, loss="squared"):
    rng = np.random.default_rng(columns)
    x = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))
    eta = x[:, :6] @ [1, -1, 0.8, -0.8, 0.5, -0.5]
    return x, eta + rng.normal(size=rows) if loss == "squared" else 1.0 * (eta > rng.logistic(size=rows))


def limit_to(monkeypatch, columns):
    monkeypatch.setattr("dnadmm.study.definition.MAX_SHARED_COLUMNS", columns)


@pytest.fixture
def checks(monkeypatch):
    """Each total that the root receives, with its decision."""
    seen, decide = [], Solver.decide

    def recording(solver, points, total):
        seen.append((total, decide(solver, points, total)))
        return seen[-1][1]

    monkeypatch.setattr(Solver, "decide", recording)
    return seen


@shared_or_masked
def test_a_path_on_a_table_past_the_limit_picks_what_lasso_cv_picks(mode, monkeypatch, checks):
    limit_to(monkeypatch, 200)
    x, y = table(60, 300)
    model = fit(x, y, **PATH, **mode)
    folds = np.concatenate([draw_folds(model.study, at, 20 * at, 20) for at in range(3)])
    pooled = LassoCV(alphas=6, eps=0.1, cv=PredefinedSplit(folds), tol=1e-13, max_iter=10**5).fit(x, y)
    np.testing.assert_allclose(model.path.validation_loss, pooled.mse_path_.mean(axis=1) / 2, rtol=1e-5)
    assert_same_model(model, x, pooled.coef_, pooled.intercept_)
    assert max(total.curvature.size for total, _ in checks) <= 101 * 102 // 2
    assert model.iterations == 0


def test_a_constant_hessians_entries_are_summed_once(checks):
    x, y = table(80, 600)
    assert_same_model(fit(x, y, l1=0.1, share_curvature=True), x, *lasso(x, y, 0.1))
    columns = 1 + sum(decision.request.count(WANTED) for _, decision in checks)
    assert columns < 400
    assert sum(total.curvature.size for total, _ in checks) == 601 + columns * (columns + 1) // 2


def test_a_hessian_that_varies_is_summed_about_once_for_each_penalty(checks):
    x, y = table(300, 10, "logistic")
    model = fit(x, y, loss="logistic", l1="auto", share_curvature=True)
    assert model.status == "converged"
    assert sum(total.curvature.size >= 11 * 12 // 2 for total, _ in checks) <= 1.2 * 6 * 32


@pytest.mark.parametrize("mode", [{}, {"share_curvature": True}], ids=str)
def test_a_fit_on_a_path_does_not_evaluate_its_start_again(mode):
    network = simulator(cut(*table(90, 6), 3), l1="auto", **mode)
    assert network.run().rounds < 2 * 32 * network.runs["s0"].place.rounds_per_sum


def test_a_column_that_matters_only_beside_another_is_found(monkeypatch):
    """Its gradient is zero at the start, so it is the last that a working set would take."""
    limit_to(monkeypatch, 150)
    x, _ = table(200, 160)
    y = x[:, 0] - x[:, 1]
    x[:, 2] = x[:, 0] + (noise := x[:, 2] - y * np.cov(x[:, 2], y)[0, 1] / y.var(ddof=1))
    x[:, 0] = noise
    model = fit(x, y, l1=0.01, share_curvature=True)
    assert_same_model(model, x, *lasso(x, y, 0.01))
    assert slopes(model)[0] < -0.5


@shared_or_masked
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_secants_serve_once_the_coefficients_outnumber_the_limit(mode, loss, monkeypatch):
    x, y = table(200, 20, loss)
    whole = fit(x, y, loss=loss, l1=0.005, **mode)
    limit_to(monkeypatch, 8)
    assert np.count_nonzero(slopes(whole)) > 9
    assert_same_model(fit(x, y, loss=loss, l1=0.005, **mode), x, slopes(whole), whole.intercept)


@shared_or_masked
def test_several_targets_and_no_intercept(mode, monkeypatch):
    limit_to(monkeypatch, 90)
    x, y = table(100, 61)
    targets = np.column_stack([y, y + 2 * x[:, 40]])
    model = fit(x, targets, l1=0.2, intercept=False, **mode)
    assert model.status == "converged"
    for found, target in zip(model.coefficients.values(), targets.T, strict=True):
        np.testing.assert_allclose(list(found.values()), lasso(x, target, 0.2, intercept=False)[0], atol=1e-7)


def test_only_a_lasso_among_new_agents_may_pass_the_limit(monkeypatch):
    limit_to(monkeypatch, 8)
    x, y = table(50, 20)
    with pytest.raises(Halt, match=r"A lasso may have more$"):
        fit(x, y, l2=0.1, share_curvature=True)
    monkeypatch.setattr("dnadmm.protocol.revisions.REVISION", 0)
    with pytest.raises(Halt, match="once every site has upgraded"):
        fit(x, y, l1=0.1, share_curvature=True)


def test_the_first_revision_sums_squares_and_is_told_nothing_new(monkeypatch, checks):
    x, y = table(90, 6, "logistic")
    new = fit(x, y, loss="logistic", share_curvature=True, **PATH)
    checks.clear()
    monkeypatch.setattr("dnadmm.protocol.revisions.REVISION", 0)
    old = fit(x, y, loss="logistic", share_curvature=True, **PATH)
    assert {(total.curvature.shape, each.request, each.onward) for total, each in checks} == {
        ((7, 7), b"", None)
    }
    assert_same_model(old, x, slopes(new), new.intercept)


@pytest.mark.parametrize(("loss", "rounds"), [("squared", 7), ("logistic", 9)])
def test_a_path_goes_on_from_checkpoints_alone(loss, rounds, monkeypatch):
    limit_to(monkeypatch, 120)
    x, y = table(60, 80, loss)
    options, sites = {"loss": loss, "share_curvature": True, **PATH}, cut(x, y, 3)
    network, whole, epoch = simulator(sites, **options), fit(x, y, **options), 0
    while not (model := network.step()):
        if network.agents["s0"].round == rounds:
            epoch += 1
            for (name, old), site in zip(network.runs.items(), sites, strict=True):
                saved = CHECKPOINTS.decode(CHECKPOINTS.encode(Checkpoint(old.study, old.memory)))
                network.runs[name] = Run(old.study, old.place, saved.memory)
                network.agents[name] = Agent(SiteTask(site), network.runs[name], epoch)
    assert epoch > 2
    assert_same_model(model, x, slopes(whole), whole.intercept)


def test_a_ridge_on_far_more_columns_than_rows_is_certified():
    x, y = table(12, 3000)
    model, centred = fit(x, y, l2=1.0), x - x.mean(axis=0)
    exact = centred.T @ np.linalg.solve(centred @ centred.T + 12 * np.eye(12), y - y.mean())
    assert_same_model(model, x, exact, y.mean() - x.mean(axis=0) @ exact)
