"""Columns that follow from others, exactly or nearly, against exact fractions and statsmodels."""

from fractions import Fraction

import numpy as np
import pytest
import statsmodels.api as sm

from dnadmm.analyses.model.layout import coefficient_table
from dnadmm.analyses.reporting import result_of
from dnadmm.analyses.runner import SiteTask
from dnadmm.data.design import matrix
from dnadmm.net.wire.codec import CHECKPOINTS
from dnadmm.net.wire.messages import Checkpoint
from dnadmm.protocol import run
from dnadmm.protocol.agent import Agent
from harness.sites import cut, fit, simulator, slopes
from tests.analyses.test_statistics import REFERENCES
from tests.sites import assert_same_model, draw

MODES = [{}, {"share_curvature": True}, {"masked": True}]
in_every_mode = pytest.mark.parametrize("mode", MODES, ids=str)


def exact_least_squares(x, y):
    """The slopes and then the intercept, and their standard errors, by elimination in fractions."""
    a, b = np.vectorize(Fraction)(sm.add_constant(x, prepend=False)), np.vectorize(Fraction)(y)
    size = a.shape[1]
    system = np.column_stack([a.T @ a, a.T @ b, np.eye(size, dtype=int).astype(object)])
    for at in range(size):
        row = system[at] / system[at, at]
        system -= np.outer(system[:, at], row)
        system[at] = row
    solution, inverse = system[:, size], system[:, size + 1 :]
    variances = inverse.diagonal() * sum((a @ solution - b) ** 2) / (len(y) - size)
    return solution.astype(float), np.sqrt(variances.astype(float))


def powers(t, degree):
    return t[:, None] ** np.arange(1, degree + 1)


def errors(model):
    rows = [*model.inference.coefficients.values(), model.inference.intercept]
    return [row.standard_error for row in rows]


def notes(model):
    return " ".join(model.notes)


@pytest.mark.slow
@in_every_mode
@pytest.mark.parametrize(("low", "high", "degree"), [(2, 5, 9), (1950, 2020, 5), (0, 1, 11)])
def test_a_polynomial_of_high_degree_has_the_digits_of_exact_arithmetic(low, high, degree, mode):
    rng = np.random.default_rng(degree)
    t = np.sort(rng.uniform(low, high, 60))
    x, y = powers(t, degree), np.sin(9 * (t - low) / (high - low)) + 0.1 * rng.normal(size=60)
    model, (right, right_errors) = fit(x, y, [7, 40], max_rounds=400, **mode), exact_least_squares(x, y)
    assert model.status == "converged"
    np.testing.assert_allclose([*slopes(model), model.intercept], right, rtol=1e-8)
    assert "Nearly collinear columns: x" in notes(model)
    if mode:
        np.testing.assert_allclose(errors(model), right_errors, rtol=1e-7)


@in_every_mode
@pytest.mark.parametrize("cuts", [[3, 5], [11, 19], [2, 24]], ids=str)
def test_small_terms_of_an_exact_polynomial_keep_their_digits(cuts, mode):
    x, right = powers(np.arange(26.0), 6), np.array([3.0, -2, 5, 1, -1, 2])
    model = fit(x, np.column_stack([x @ right + 7, x @ right[::-1] - 1]), cuts, max_rounds=400, **mode)
    assert model.status == "converged"
    found = [[*values.values(), intercept] for intercept, values in model.by_target().values()]
    np.testing.assert_allclose(found, [[*right, 7], [*right[::-1], -1]], rtol=1e-9)


@in_every_mode
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_nearly_equal_columns_in_a_likelihood(loss, mode):
    x, y = draw(50, loss=loss)
    x = np.round(x * 2**12) / 2**12  # so that the mixture below is exact
    mixing = np.eye(5)
    mixing[:2, 1] = 1, 2.0**-30
    pooled = REFERENCES[loss](y, sm.add_constant(x, prepend=False))
    back = np.linalg.inv(mixing)
    model = fit(x @ mixing, y, loss=loss, max_rounds=400, **mode)
    assert model.status == "converged"
    np.testing.assert_allclose(slopes(model), back @ pooled.params[:5], rtol=1e-6)
    assert "Nearly collinear columns: x0, x1." in notes(model)
    if mode:
        variances = (back @ pooled.cov_params()[:5, :5] @ back.T).diagonal()
        np.testing.assert_allclose(errors(model)[:5], np.sqrt(variances), rtol=1e-6)


@in_every_mode
@pytest.mark.parametrize("loss", REFERENCES)
def test_a_column_that_follows_from_earlier_ones_is_named_and_left_out(loss, mode):
    x, y = draw(51, loss=loss)
    full = np.column_stack([x[:, :3], 1.8 * x[:, 0] + 32, np.full(200, 0.1), x[:, 3:], x[:, 1] - x[:, 4] / 3])
    pooled = REFERENCES[loss](y, sm.add_constant(x, prepend=False))
    model = fit(full, y, [4, 120], loss=loss, max_rounds=400, **mode)
    assert_same_model(model, full, np.insert(pooled.params[:5], [3, 3, 5], 0), pooled.params[5])
    assert "x3 follows from x0; x7 follows from x1, x6." in notes(model)
    assert "nothing of its effect: x4." in notes(model)
    if mode:
        assert list(model.inference.coefficients) == ["x0", "x1", "x2", "x5", "x6"]
        np.testing.assert_allclose(errors(model), pooled.bse, rtol=1e-6)
        assert [row[0] for row in coefficient_table(result_of(model)) if set(row[2:]) == {""}] == [
            "x3",
            "x4",
            "x7",
        ]


@in_every_mode
def test_a_copy_among_nearly_collinear_columns_in_a_sparse_design(mode, monkeypatch):
    monkeypatch.setattr(matrix, "_ALWAYS_DENSE_CELLS", 0)
    monkeypatch.setattr(matrix, "_SPARSE_BELOW", 2)
    rng = np.random.default_rng(52)
    x, y = powers(rng.uniform(1, 3, 60) * (rng.random(60) < 0.6), 7), rng.normal(size=60)
    model = fit(np.column_stack([x, 3 * x[:, 2]]), y, max_rounds=400, **mode)
    right = np.insert(exact_least_squares(x, y)[0], 7, 0)
    np.testing.assert_allclose([*slopes(model), model.intercept], right, rtol=1e-8)
    assert "x7 follows from x2." in notes(model)


def test_a_column_that_varies_only_between_sites_raises_no_suspicion():
    x, y = draw(53, rows=210)
    x = np.column_stack([x, np.repeat(np.eye(3)[:, :2], 70, axis=0)])
    model = fit(x, y)
    *right, intercept = np.linalg.lstsq(sm.add_constant(x, prepend=False), y)[0]
    assert_same_model(model, x, np.array(right), intercept)
    assert "ollinear" not in notes(model)


@in_every_mode
def test_more_columns_than_rows_keeps_the_first(mode):
    x, y = draw(54, rows=12, columns=20)
    model = fit(x, y, max_rounds=400, **mode)
    *right, intercept = np.linalg.solve(sm.add_constant(x[:, :11], prepend=False), y)
    assert_same_model(model, x, np.append(right, np.zeros(9)), intercept)


def test_too_many_suspects_are_owned_up_to():
    assert "30 rows cannot determine 121 coefficients" in notes(fit(*draw(55, 30, 120), max_rounds=400))


@in_every_mode
@pytest.mark.parametrize(("penalty", "noted"), [({"l1": 0.01}, True), ({"l1": 0.01, "l2": 0.01}, False)])
def test_copies_under_a_lasso_are_named_unless_a_ridge_settles_them(penalty, noted, mode):
    x, y = draw(56)
    model = fit(np.column_stack([x, x[:, 0]]), y, max_rounds=400, **penalty, **mode)
    assert (model.status, "x5 follows from x0" in notes(model)) == ("converged", noted)


@in_every_mode
@pytest.mark.parametrize("options", [{"l2": 1e-30}, {"lower": {"*": -1e12}}], ids=str)
def test_columns_that_cannot_be_whitened_end_soon_and_are_named(options, mode):
    rng = np.random.default_rng(57)
    model = fit(powers(rng.uniform(2, 5, 60), 9), rng.normal(size=60), max_rounds=2000, **options, **mode)
    assert (model.status, model.rounds < 1000) == ("max_rounds", True)
    assert "rounds: x" in model.reason
    assert "nearly collinear" in model.reason


def test_beside_the_first_release_no_sum_is_added_and_the_doubt_is_noted(monkeypatch):
    x, y = draw(58)
    plain = fit(x, y, share_curvature=True)
    monkeypatch.setattr("dnadmm.protocol.revisions.REVISION", 0)
    model = fit(np.column_stack([x, x[:, 0]]), y, share_curvature=True)
    assert (model.status, model.rounds, model.inference) == ("converged", plain.rounds, None)
    assert "may be arbitrary or wrong" in notes(model)


@pytest.mark.parametrize("mode", MODES[:2], ids=str)
def test_a_restart_from_checkpoints_at_any_step_ends_in_the_same_model(mode):
    rng = np.random.default_rng(59)
    x, y = powers(rng.uniform(9, 10, 30), 3), rng.normal(size=30)
    sites, right = cut(np.column_stack([x, -x[:, 0]]), y, 3), np.insert(exact_least_squares(x, y)[0], 3, 0)
    network, epoch = simulator(sites, max_rounds=400, **mode), 0
    while not (model := network.step()):
        if network.agents["s0"].round == 7:  # time for the roll call and two sums
            epoch += 1
            for (name, old), site in zip(network.runs.items(), sites, strict=True):
                saved = CHECKPOINTS.decode(CHECKPOINTS.encode(Checkpoint(old.study, old.memory)))
                network.runs[name] = run.Run(old.study, old.place, saved.memory)
                network.agents[name] = Agent(SiteTask(site), network.runs[name], epoch)
    assert (model.status, epoch > 2) == ("converged", True)
    assert all(agent.answer == model for agent in network.agents.values())
    np.testing.assert_allclose([*slopes(model), model.intercept], right, rtol=1e-8)
    assert "x3 follows from x0." in notes(model)
