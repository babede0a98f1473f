import json

import numpy as np
import pytest
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

from dnadmm.base.ending import Halt
from harness.cluster import dnadmm
from harness.sites import fit, lasso, slopes
from tests.sites import SHARED, assert_same_model, draw, needs_shared

SIZES = [23, 61, 36]


def folds(count=5, seed=0):
    """As the manual states them."""
    starts = np.cumsum([0, *SIZES])
    orders = [np.random.default_rng([seed, at]).permutation(size) for at, size in enumerate(SIZES)]
    return np.concatenate([(start + order) % count for start, order in zip(starts, orders, strict=False)])


def auto(x, y, **options):
    return fit(x, y, np.cumsum(SIZES)[:-1], l1="auto", **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"standardize": True}, {"share_curvature": True}, {"nonnegative": True}, {"folds": 3, "seed": 4}],
)
def test_it_picks_what_lasso_cv_picks(options):
    x, y = draw(50, rows=120, columns=12)
    units = x.std(axis=0) if options.get("standardize") else 1.0
    split = PredefinedSplit(folds(options.get("folds", 5), options.get("seed", 0)))
    pooled = LassoCV(alphas=30, cv=split, tol=1e-13, max_iter=10**6, positive="nonnegative" in options)
    pooled.fit(x / units, y)
    model = auto(x, y, **options)
    np.testing.assert_allclose(model.path.l1, pooled.alphas_, rtol=1e-7)
    np.testing.assert_allclose(model.path.validation_loss, pooled.mse_path_.mean(axis=1) / 2, rtol=1e-5)
    assert model.path.chosen == pytest.approx(pooled.alpha_, rel=1e-7)
    assert_same_model(model, x, pooled.coef_ / units, pooled.intercept_)


def test_the_one_standard_error_rule_takes_the_largest_penalty_that_is_as_good():
    x, y = draw(51, rows=120, columns=12)
    pooled = LassoCV(alphas=30, cv=PredefinedSplit(folds()), tol=1e-13, max_iter=10**6).fit(x, y)
    mean, error = pooled.mse_path_.mean(axis=1), pooled.mse_path_.std(axis=1, ddof=1) / 5**0.5
    expected = pooled.alphas_[mean <= mean.min() + error[mean.argmin()]].max()
    model = auto(x, y, rule="1se")
    assert model.path.chosen == pytest.approx(expected, rel=1e-7)
    assert model.path.chosen > model.path.minimum
    assert_same_model(model, x, *lasso(x, y, model.path.chosen))


@pytest.mark.parametrize("loss", ["logistic", "poisson", "huber"])
def test_the_path_starts_where_the_last_coefficient_vanishes(loss):
    x, y = draw(52, rows=120, loss=loss)
    path = auto(x, y, loss=loss, path_points=4).path
    assert not any(values[0] for values in path.coefficients.values())
    assert slopes(fit(x, y, loss=loss, l1=0.999 * path.l1[0])).any()
    alone = fit(x, y, loss=loss, l1=path.l1[2]).coefficients
    assert {name: values[2] for name, values in path.coefficients.items()} == pytest.approx(alone, abs=1e-4)


def test_a_path_cut_short_is_not_converged():
    model = auto(*draw(53, rows=120), max_rounds=40)
    assert (model.status, model.path) == ("max_rounds", None)
    assert "The path was cut short" in " ".join(model.notes)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", ["wine-2", "heart-4-hospitals"])
def test_a_path_takes_at_most_15_times_the_rounds_of_one_fit(name, tmp_path):
    (case,) = (case for case in json.loads((SHARED / "cases.json").read_text()) if case["name"] == name)

    def rounds(*options):
        assert dnadmm("run", *case["args"], *options, "--out", tmp_path, cwd=SHARED).returncode == 0
        return json.loads((tmp_path / "model.json").read_text())["rounds"]

    assert rounds("--l1", "auto") <= 15 * rounds("--in-process")


def test_a_minimum_at_the_end_of_the_path_is_pointed_out():
    x, y = draw(54, rows=120)
    x[:, 2] = 1e5 * np.random.default_rng(0).normal(size=120)
    x[:, 0] *= 300
    assert "--standardize" in " ".join(auto(x, y).notes)


def test_options_of_the_path_are_not_ignored_in_silence():
    x, y = draw(53)
    assert "without --l1 auto, --folds, --path-points had no effect" in " ".join(
        fit(x, y, l1=0.1, folds=10, path_points=9).notes
    )
    assert "no effect" not in " ".join(fit(x, y, l1=0.1, folds=5).notes)


def test_a_path_cut_short_does_not_blame_a_residual_that_is_small_enough():
    assert "more was left to do" in auto(*draw(54, rows=120), max_rounds=2).reason


@pytest.mark.parametrize("mode", [{}, {"masked": True}], ids=str)
def test_a_fold_with_no_events_is_noted(mode):
    x, _ = draw(65, rows=90, columns=3)
    folds = np.concatenate(
        [(30 * at + np.random.default_rng([0, at]).permutation(30)) % 3 for at in range(3)]
    )
    y = np.isin(np.arange(90), np.flatnonzero(folds > 0)[:6]).astype(float)
    model = fit(x, y, loss="logistic", l1="auto", folds=3, path_points=4, max_rounds=1500, **mode)
    empty = 3 - len(set(folds[y > 0]))
    assert f"{empty} of the 3 folds had no events" in " ".join(model.notes)


def test_events_that_are_all_in_one_fold_are_refused():
    with pytest.raises(Halt, match="4 of the 5 folds had no events"):
        fit(draw(65, rows=90)[0], 1.0 * (np.arange(90) == 7), loss="logistic", l1="auto")
