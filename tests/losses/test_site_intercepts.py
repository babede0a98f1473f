import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from dnadmm.solver.losses.families import Binomial, Huber, Logistic, Poisson, Squared
from dnadmm.solver.losses.own_intercept import OwnIntercept
from dnadmm.solver.losses.random_intercept import RandomIntercept
from dnadmm.solver.losses.reml import RemlCriterion, reml_terms
from dnadmm.solver.losses.rows import RowLoss
from tests.losses.brute import check_derivatives, differences, drawn_design

SHAPES = pytest.mark.parametrize(("rows", "size"), [(40, 4), (9, 12), (60, 40)])
FORMS = pytest.mark.parametrize("form", ["dense", "sparse"])


def drawn(family, rows=40, size=4, form="dense", y=None, seed=0):
    """A loss's first arguments, a point, and the rows' loss there as a function of the intercept."""
    rng = np.random.default_rng([seed, rows])
    design, matrix = drawn_design(rng, rows, size, form)
    y = np.arange(rows) % 2 * 1.0 if y is None else np.full(rows, y)
    offset, x = rng.normal(size=rows), rng.normal(size=size) / size
    weights = rng.exponential(size=rows) * (np.arange(rows) % 5 > 0)
    return (
        (family, design, y, offset, weights),
        x,
        lambda b: weights @ family.terms(matrix @ x + offset + b, y)[0],
    )


@pytest.mark.parametrize("family", [Squared(), Logistic(), Poisson(), Huber(50.0)])
@pytest.mark.parametrize("variance", [math.inf, 0.3])
@SHAPES
@FORMS
def test_an_own_intercept_is_the_best_one(family, variance, rows, size, form):
    given, x, at = drawn(family, rows, size, form)
    loss, best = OwnIntercept(*given, variance), minimize_scalar(lambda b: at(b) + b * b / (2 * variance))
    assert loss.value(x) == pytest.approx(best.fun, rel=1e-12)
    assert loss.condensed().value(x) == pytest.approx(best.fun, rel=1e-12)
    assert loss.intercept(x) == pytest.approx(best.x, abs=1e-6)
    check_derivatives(loss, x)


@pytest.mark.parametrize("family", [Logistic(), Poisson(), Huber(1e-3)])
@pytest.mark.parametrize("stretch", [1, 30, 3000])
@pytest.mark.parametrize("seed", range(5))
def test_the_intercept_is_found_from_far_away(family, stretch, seed):
    given, x, _ = drawn(family, seed=seed)
    slopes = OwnIntercept(*given).terms(stretch * x)[1]
    assert abs(slopes.sum()) < 1e-11 * np.abs(slopes).sum()


@pytest.mark.parametrize(("family", "y"), [(Logistic(), 0.0), (Binomial(), 1.0), (Poisson(), 0.0)])
def test_a_site_with_one_outcome_adds_nothing(family, y):
    given, x, _ = drawn(family, y=y)
    loss = OwnIntercept(*given)
    assert loss.one_sided
    assert loss.intercept(x) == (math.inf if y else -math.inf)
    assert not any(each.any() for each in (*loss.evaluate(x[None]), loss.curvature(x).dense()))


def test_a_fold_can_leave_a_site_one_outcome_or_no_row():
    given, x, _ = drawn(Logistic())
    loss = OwnIntercept(*given)
    assert [loss.reweighted(weights).value(x) for weights in (given[2], 0 * given[2])] == [0, 0]


@pytest.mark.parametrize("family", [Logistic(), Poisson()])
@pytest.mark.parametrize("sd", [0.01, 0.8])
@SHAPES
@FORMS
def test_a_random_intercept_is_integrated_out(family, sd, rows, size, form, monkeypatch):
    monkeypatch.setattr("dnadmm.solver.losses.random_intercept._BATCH_CELLS", 400)
    given, x, at = drawn(family, rows, size, form)
    loss, mode = RandomIntercept(*given, sd, 3.0), minimize_scalar(lambda u: 3 * at(sd * u) + u * u / 2)
    area = quad(lambda u: np.exp(mode.fun - 3 * at(sd * u) - u * u / 2), -12, 12, points=[mode.x], epsabs=0)[
        0
    ]
    assert 3 * loss.value(x) == pytest.approx(mode.fun - np.log(area / math.sqrt(math.tau)), rel=1e-10)
    assert loss.intercept(x) == pytest.approx(sd * mode.x, abs=1e-6)
    check_derivatives(loss, x)


@pytest.mark.parametrize("family", [Logistic(), Poisson()])
@pytest.mark.parametrize("sd", [0.0, 0.05, 1.5])
def test_derivatives_in_the_deviation_match_differences(family, sd):
    given, x, _ = drawn(family)

    def first(sd):
        loss = RandomIntercept(*given, sd[0], 3.0)
        return np.array([loss.value(x), loss.derivatives_in_sd(x)[0], *loss.evaluate(x[None])[1][0]])

    expected = differences(first, np.array([sd]))[0]
    np.testing.assert_allclose(
        RandomIntercept(*given, sd, 3.0).derivatives_in_sd(x), expected, rtol=1e-6, atol=1e-7
    )


@pytest.mark.parametrize("family", [Logistic(), Poisson()])
@pytest.mark.parametrize("sd", [3.0, 30.0, 300.0])
def test_where_the_quadrature_is_rough_its_gradient_is_still_exact_and_its_curvature_convex(family, sd):
    given, x, _ = drawn(family, y=0.0)
    loss = RandomIntercept(*given, sd)
    np.testing.assert_allclose(loss.evaluate(x[None])[1][0], differences(loss.value, x), atol=1e-8)
    slope = differences(lambda sd: RandomIntercept(*given, sd[0]).value(x), np.array([sd]))[0]
    assert loss.derivatives_in_sd(x)[0] == pytest.approx(slope, abs=1e-8)
    assert np.linalg.eigvalsh(loss.curvature(x).dense())[0] > -1e-12


@pytest.mark.parametrize(("kind", "family"), [(RandomIntercept, Poisson()), (OwnIntercept, Squared())])
def test_no_variance_is_no_intercept(kind, family):
    given, x, _ = drawn(family)
    loss, plain = kind(*given, 0.0), RowLoss(*given)
    assert (loss.value(x), loss.intercept(x)) == (pytest.approx(plain.value(x), rel=1e-13), 0)
    np.testing.assert_allclose(loss.curvature(x).dense(), plain.curvature(x).dense(), atol=1e-12)


@pytest.mark.parametrize("variance", [0.0, 0.4, 50.0])
def test_the_restricted_likelihood_is_that_of_the_pooled_covariance(variance):
    sites = [drawn(Squared(), rows)[0] for rows in (2, 7, 30)]
    sites = [(*site[:4], site[4] + 0.5) for site in sites]
    matrix = np.vstack([site[1].matrix for site in sites])
    y, offset, weights = (np.concatenate([site[at] for site in sites]) for at in (2, 3, 4))
    site_of_row, freedom = np.repeat(range(3), [2, 7, 30]), len(y) - 4

    def criterion(variance):
        covariance = np.diag(1 / weights) + variance * (site_of_row[:, None] == site_of_row)
        inverse = np.linalg.inv(covariance)
        information = matrix.T @ inverse @ matrix
        left = y - offset - matrix @ np.linalg.solve(information, matrix.T @ inverse @ (y - offset))
        sizes = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1] + np.log(weights).sum()
        return sizes + freedom * (1 + np.log(math.tau * (left @ inverse @ left) / freedom))

    total = sum(reml_terms(OwnIntercept(*site, variance), np.arange(4.0)) for site in sites)
    found = RemlCriterion.of(total, len(y), np.ones(4, bool))
    assert found.criterion == pytest.approx(criterion(variance), rel=1e-11)
    assert found.slope == pytest.approx(differences(criterion, np.array([variance]))[0], rel=1e-5)


def test_the_restricted_slope_keeps_its_digits_for_sites_that_are_far_apart():
    def slope(apart):
        sites = [drawn(Squared(), 30, seed=seed)[0] for seed in range(3)]
        losses = [OwnIntercept(*s[:2], s[2] + apart * at, *s[3:], apart**2) for at, s in enumerate(sites)]
        total = sum(reml_terms(loss, np.zeros(4)) for loss in losses)
        return apart**2 * RemlCriterion.of(total, 90, np.ones(4, bool)).slope

    assert slope(1e7) == pytest.approx(slope(1e5), rel=1e-4)
