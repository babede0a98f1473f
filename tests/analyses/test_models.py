"""Every loss with every penalty, against CVXPY on the pooled rows."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm

from dnadmm.base.columns import Categorical
from dnadmm.base.ending import Halt
from dnadmm.data.dataset import Dataset
from dnadmm.solver.losses.families import FAMILIES, Family
from harness.sites import fit, simulator, slopes
from tests.families import REFERENCES
from tests.sites import assert_same_model, draw

# The study's options, then the penalty and the constraints on the coefficients w of columns of size `unit`.
PENALTIES = {
    "none": ({}, lambda w, unit: (0, [])),
    "l1": ({"l1": 0.03}, lambda w, unit: (0.03 * cp.norm1(w), [])),
    "l2": ({"l2": 0.3}, lambda w, unit: (0.15 * cp.sum_squares(w), [])),
    "standardised elastic net": (
        {"l1": 0.02, "l2": 0.1, "standardize": True},
        lambda w, unit: (
            0.02 * cp.norm1(cp.multiply(unit, w)) + 0.05 * cp.sum_squares(cp.multiply(unit, w)),
            [],
        ),
    ),
    "groups": (
        {"group_lasso": 0.03, "group": ["x0,x1", "x2,x4"]},
        lambda w, unit: (0.03 * (2**0.5 * (cp.norm(w[:2]) + cp.norm(w[[2, 4]])) + cp.abs(w[3])), []),
    ),
    "nonnegative": ({"nonnegative": True, "l1": 0.01}, lambda w, unit: (0.01 * cp.sum(w), [w >= 0])),
    "bounds": (
        {"lower": "-0.1,x2=0.2", "upper": {"x0": 0.05, "x1": 0.05}, "standardize": True},
        lambda w, unit: (0, [w >= -0.1, w[2] >= 0.2, w[:2] <= 0.05]),
    ),
}
METHODS = [{}, {"share_curvature": True}, {"k": 2}, {"k": 1, "share_curvature": True}, {"masked": True}]


def minimise(objective, constraints=()):
    """As closely as the solver can. It calls falling short of 1e-14 inaccurate."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem = cp.Problem(cp.Minimize(objective), list(constraints))
        problem.solve(cp.SCS, eps=1e-12, max_iters=200_000)
    return problem.value


def rounded(values):
    return np.where(np.abs(values) < 1e-9, 0.0, values)


def test_every_family_with_one_loss_for_each_row_has_a_reference():
    assert set(REFERENCES) == {
        k for k, kind in FAMILIES.items() if kind.structure == "rows" and not kind.variance
    }


@pytest.mark.parametrize("loss", REFERENCES)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_loss_and_penalty(loss, penalty):
    x, y = draw(21, rows=120, loss=loss)
    options, terms = PENALTIES[penalty]
    w, b = cp.Variable(5), cp.Variable()
    cost, constraints = terms(w, x.std(axis=0))
    minimise(REFERENCES[loss].loss(cp, x @ w + b, y) / len(y) + cost, constraints)
    options = options | {"loss": loss} | REFERENCES[loss].options
    for method in METHODS:
        assert_same_model(
            fit(x, y, [15, 70], topology="path", **options, **method), x, rounded(w.value), b.value
        )


@pytest.mark.slow
@pytest.mark.parametrize("loss", REFERENCES)
def test_the_papers_method_takes_every_loss(loss):
    x, y = draw(22, columns=3, loss=loss)
    default = fit(x, y, loss=loss, l1=0.02)
    assert_same_model(fit(x, y, loss=loss, l1=0.02, method="paper"), x, slopes(default), default.intercept)


def test_bounds_are_met_exactly_in_the_files_units():
    model = fit(*draw(23), lower=0.1, upper="0.3,x0=0.1")
    assert {0.1, 0.3} >= set(slopes(model)[(slopes(model) < 0.1001) | (slopes(model) > 0.2999)]) >= {0.1}


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"standardize": True}, {"share_curvature": True, "l2": 0.1}, {"k": 1}])
def test_the_nuclear_norm_lowers_the_rank(options):
    rng = np.random.default_rng(24)
    x, _ = draw(24, rows=90, columns=4)
    y = np.outer(x @ rng.normal(size=4), [1, -2, 0.5]) + rng.normal(size=(90, 3))
    w, b = cp.Variable((4, 3)), cp.Variable((1, 3))
    scaled = np.diag(x.std(axis=0)) @ w if options.get("standardize") else w
    cost = 0.4 * cp.normNuc(scaled) + options.get("l2", 0) / 2 * cp.sum_squares(scaled)
    best = minimise(cp.sum_squares(x @ w + np.ones((90, 1)) @ b - y) / 180 + cost)
    model = fit(x, y, 2, nuclear=0.4, **options)
    found = np.array([list(column.values()) for column in model.coefficients.values()]).T
    np.testing.assert_allclose(found, w.value, atol=1e-6)
    np.testing.assert_allclose(list(model.intercept.values()), b.value[0], atol=1e-6)
    assert np.linalg.matrix_rank(found, 1e-12) == np.linalg.matrix_rank(w.value, 1e-7) < 3
    assert model.certificate.objective == pytest.approx(best)


def test_several_targets_without_coupling_are_separate_fits():
    x, y = draw(25)
    both = fit(x, np.column_stack([y, x[:, 0] * y]), l1=0.05, share_curvature=True)
    assert both.coefficients["y1"] == pytest.approx(fit(x, x[:, 0] * y, l1=0.05).coefficients, abs=1e-7)


def test_a_categoricals_levels_are_kept_or_dropped_together():
    rng = np.random.default_rng(26)
    useful, useless = rng.integers(0, 4, (2, 300))
    y = np.array([0, 1, 0.01, -1])[useful] + 0.3 * rng.normal(size=300)
    columns = {"useful": Categorical(tuple("abcd"), useful), "useless": Categorical(tuple("abcd"), useless)}
    model = simulator(Dataset(columns, {"y": y}).split(3), group_lasso=0.03).run()
    x, w, b = np.hstack([np.eye(4)[useful, 1:], np.eye(4)[useless, 1:]]), cp.Variable(6), cp.Variable()
    minimise(cp.sum_squares(x @ w + b - y) / 600 + 0.03 * 3**0.5 * (cp.norm(w[:3]) + cp.norm(w[3:])))
    assert_same_model(model, x, rounded(w.value), b.value)
    assert (slopes(model) != 0).tolist() == [True] * 3 + [False] * 3


def test_sites_that_hold_one_class_each():
    from sklearn.linear_model import LogisticRegression

    x, y = draw(27, loss="logistic")
    x, y = x[np.argsort(y)], np.sort(y)
    pooled = LogisticRegression(C=1 / (0.01 * len(y)), solver="newton-cholesky", tol=1e-14).fit(x, y)
    model = fit(x, y, [int((y == 0).sum())], loss="logistic", l2=0.01)
    assert_same_model(model, x, pooled.coef_[0], pooled.intercept_[0])


@pytest.mark.parametrize("k", [0, 2])
def test_poisson_counts_far_from_the_start_do_not_overflow(k):
    import statsmodels.api as sm

    rng = np.random.default_rng(28)
    x = np.column_stack([rng.normal(size=(150, 2)), 5 + rng.normal(size=150) / 10])
    y = rng.poisson(np.exp(x @ [1.0, -0.5, 2.0])).astype(float)
    pooled = sm.GLM(y, x, sm.families.Poisson()).fit(tol=1e-13).params
    assert_same_model(fit(x, y, [2, 9], loss="poisson", intercept=False, k=k), x, pooled, 0.0)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"lower": "nope=0"}, "'nope', which is not a column"),
        ({"lower": 1, "upper": "x3=0"}, "lower bound of 'x3' is above"),
        ({"group_lasso": 1, "group": ["x0,x1", "x1,x2"]}, "'x1' in a group twice"),
    ],
)
def test_bounds_and_groups_that_do_not_fit_the_columns(options, complaint):
    with pytest.raises(Halt, match=complaint) as halt:
        fit(*draw(29), **options)
    assert halt.value.ending.exit() == 2


class Gamma(Family):
    """As little as a family must say of itself."""

    name, title, link, mean = "gamma", "Gamma regression", staticmethod(np.log), staticmethod(np.exp)

    def terms(self, eta, y):
        ratio = y * np.exp(-eta)
        return ratio - 1 - np.log(ratio), 1 - ratio

    def curvature(self, eta, y):
        return y * np.exp(-eta)


@pytest.mark.parametrize("unit", [1.0, 1e7])
def test_a_new_family_needs_only_its_class_and_its_entry(unit, monkeypatch):
    monkeypatch.setitem(FAMILIES, "poisson", Gamma)  # the names that a study may give are fixed on import
    x, eta = draw(27)
    y = unit * np.random.default_rng(27).gamma(3, np.exp(eta / 3))
    pooled = sm.GLM(y, sm.add_constant(x), sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-14)
    model = fit(x, y, loss="poisson")
    assert_same_model(model, x, pooled.params[1:], pooled.params[0])
    for statistic in ("deviance", "null_deviance"):
        assert model.statistics[statistic] == pytest.approx(getattr(pooled, statistic))
