import numpy as np
import pytest

from dnadmm.solver.losses.cox import CoxLoss
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.risk_sets import RiskSets, SurvivalTimes
from tests.losses.brute import check_derivatives, drawn_design, efron, pairs


def drawn(seed, rows=60, size=4, form="dense"):
    """The seed's low bits choose ties, late entry, strata and weights."""
    rng, (ties, late, stratified, weighted) = np.random.default_rng(seed), (seed >> np.arange(4)) % 2
    design, matrix = drawn_design(rng, rows, size, form)
    start, length = rng.integers(0, 6, (2, rows)) * 1.0 if ties else 6 * rng.random((2, rows))
    start, stop = start * late, start * late + length + 1
    event, strata = (rng.random(rows) < 0.7) * 1.0, rng.geometric(0.4, rows) * stratified * 1.0
    weights = rng.exponential(size=rows) * (rng.random(rows) < 0.8) if weighted else np.ones(rows)
    survival = SurvivalTimes.of(stop, event, start if late else None, strata if stratified else None)
    offset = rng.normal(size=rows)
    given = offset, start, stop, event, strata, weights
    return CoxLoss(design, survival, offset, weights), matrix, rng.normal(size=size) / size, given


def plain(column, stop, event, start=None):
    design = Design(np.array(column, float)[:, None], np.zeros(1))
    survival = SurvivalTimes.of(
        np.array(stop, float), np.array(event, float), start and np.array(start, float)
    )
    return CoxLoss(design, survival, 0.0, np.ones(len(stop)))


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("stretch", [1, 3000])
def test_it_is_efrons_likelihood_however_large_the_predictors(seed, form, stretch):
    loss, matrix, x, given = drawn(seed, form=form)
    x, members = stretch * x, np.arange(len(matrix)) % 7
    value, scores, information = efron(matrix, x, *given)
    clustered = np.eye(7)[members].T @ scores
    assert loss.log_likelihood(x) == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(loss.evaluate(x[None])[1][0], -scores.sum(axis=0), atol=1e-9)
    np.testing.assert_allclose(loss.curvature(x).dense(), information, atol=1e-9)
    np.testing.assert_allclose(
        (given[3] * given[5] - loss.expected(x)) @ matrix, scores.sum(axis=0), atol=1e-9
    )
    np.testing.assert_allclose(loss.meat(x), scores.T @ scores, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(loss.meat(x, members), clustered.T @ clustered, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("seed", [0, 15])
@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize(("rows", "size"), [(1, 3), (2, 3), (50, 5), (12, 40), (70, 40)])
def test_derivatives_match_differences_in_every_shape(seed, form, rows, size, monkeypatch):
    monkeypatch.setattr("dnadmm.solver.losses.coupled._STRIP_CELLS", 80)
    monkeypatch.setattr("dnadmm.solver.losses.risk_shares._TABLE_CELLS", 50)
    loss, _, x, _ = drawn(seed, rows, size, form)
    check_derivatives(loss, x)


@pytest.mark.parametrize("seed", range(16))
def test_concordance_counts_every_pair(seed):
    _, matrix, _, (_, start, stop, event, strata, weights) = drawn(seed, rows=150)
    matrix, x = np.round(matrix), np.array([1.0, 2.0, 0.0, -1.0])
    loss = CoxLoss(Design(matrix, np.zeros(4)), SurvivalTimes.of(stop, event, start, strata), 0.0, weights)
    expected = pairs(matrix @ x, start, stop, event, strata, weights)
    np.testing.assert_allclose(loss.concordance(x / 10), expected, rtol=1e-12)


def test_a_weight_of_zero_is_a_row_that_is_not_there():
    loss, matrix, x, given = drawn(7)
    kept = np.arange(len(matrix)) % 3 > 0
    expected = efron(matrix[kept], x, *(each[kept] for each in given))[0]
    assert loss.reweighted(kept * 1.0).log_likelihood(x) == pytest.approx(expected, rel=1e-12)


def test_the_loss_is_proportional_to_the_weights_and_the_likelihood_is_in_their_units():
    loss, _, x, (*_, weights) = drawn(15)
    assert loss.reweighted(weights / 7).value(x) == pytest.approx(loss.value(x) / 7, rel=1e-12)
    assert loss.reweighted(weights / 7).log_likelihood(x, 7) == pytest.approx(loss.log_likelihood(x))


def test_a_perfect_order_costs_nothing():
    assert plain([3, 3, 2, 1], [1, 1, 2, 3], [1, 1, 1, 0]).value(np.array([50.0])) == pytest.approx(0)


def test_a_site_with_no_event_adds_nothing():
    loss, x = plain([1, 2, 3], [1, 2, 3], [0, 0, 0]), np.ones(1)
    found = *loss.evaluate(x[None]), loss.curvature(x).dense(), loss.meat(x), loss.concordance(x)
    assert not any(each.any() for each in found)
    assert (loss.log_likelihood(x), len(loss.margins(x))) == (0, 0)


def test_a_row_of_great_risk_leaves_no_trace_before_it_enters():
    loss = plain([0, 0, 100, 0], [1, 2, 4, 5], [1, 1, 1, 0], start=[0, 0, 3, 0])
    assert loss.value(np.ones(1)) == pytest.approx(np.log(3 * 2), rel=1e-14)


@pytest.mark.parametrize(("unit", "gap", "tied"), [(1, 1e-9, True), (1, 1e-7, False), (1e6, 1e-3, True)])
def test_times_that_differ_by_rounding_are_tied(unit, gap, tied):
    near, same = (plain([1, 0, 2], [unit, unit + by, 2 * unit], [1, 1, 1]) for by in (gap, 0))
    assert (near.value(np.ones(1)) == same.value(np.ones(1))) == tied


def test_margins_show_groups_that_fail_one_after_the_other():
    loss = plain([1, 1, 0, 0], [1, 2, 3, 4], [1, 1, 1, 1])
    np.testing.assert_allclose(loss.margins(np.array([30.0])), [30, 30, 0, 0])


@pytest.mark.parametrize(("late", "most"), [(False, 4), (True, 30)])
def test_risk_sets_take_n_log_n_space(late, most):
    rng, rows = np.random.default_rng(0), 2**14
    start = rng.random(rows) * late
    survival = SurvivalTimes.of(start + 10 ** rng.uniform(-4, 0, rows), np.ones(rows), start)
    assert RiskSets(survival, np.ones(rows, bool)).slots < most * rows


def test_the_curvature_keeps_its_digits_when_the_order_is_nearly_perfect():
    times = np.sort(np.random.default_rng(0).exponential(size=200))
    x, ones = np.array([5 / np.diff(times).min()]), np.ones(200)
    expected = efron(-times[:, None], x, 0.0, 0 * ones, times, ones, ones, ones)[2]
    np.testing.assert_allclose(plain(-times, times, ones).curvature(x).dense(), expected, rtol=1e-2)


@pytest.mark.parametrize(
    ("column", "orders"), [([2, 2, 1, 1], True), ([3, 2, 1, 0], False), ([2, 2, 0, 1], False)]
)
def test_a_column_orders_the_events_if_each_is_the_highest_at_risk(column, orders):
    loss = plain(column, [1, 1, 2, 3], [1, 1, 1, 0])
    assert (loss.orders_events(np.ones(1)), loss.orders_events(-np.ones(1))) == (orders, False)
    assert (loss.value(np.array([40.0])) <= loss.value(np.array([20.0]))) == orders
