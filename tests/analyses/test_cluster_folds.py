"""Cross-validation that keeps each cluster in one fold."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

import dnadmm
from dnadmm.base.errors import InputError
from dnadmm.data.design.folds import draw_cluster_folds
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from tests.formula.tables import fit, write

COLUMNS = [f"x{at}" for at in range(12)]
PATH = {"l1": "auto", "path_points": 8, "path_ratio": 0.01}
OPTIONS = {"formula": f"y ~ {' + '.join(COLUMNS)}", "cluster": "id", **PATH}


def visits(patients=36):
    """A patient's visits are nearly alike, and the columns say nothing of another patient's outcome."""
    rng = np.random.default_rng(1)
    patient = rng.permutation(np.repeat(np.arange(patients), rng.integers(2, 7, patients)))
    t = pd.DataFrame(rng.normal(size=(patients, len(COLUMNS)))[patient], columns=COLUMNS)
    t["y"] = rng.normal(size=patients)[patient] + 0.1 * rng.normal(size=len(t))
    t = t.assign(site=patient % 3, id=patient // 3, w=rng.uniform(1, 3, len(t)), visit=np.arange(len(t)))
    t = t.assign(time=np.exp(t.y), died=rng.binomial(1, 0.7, len(t)))
    return t.sort_values("site", kind="stable")


TABLE = visits()


@pytest.fixture
def files(tmp_path):
    return write(tmp_path, TABLE, TABLE.site)


@pytest.mark.parametrize("seed", range(20))
def test_clusters_stay_whole_and_folds_are_as_even_as_the_largest_allows(seed):
    rng = np.random.default_rng(seed)
    study, clusters = Study.parse({"folds": int(rng.integers(2, 8)), "seed": seed}), rng.zipf(1.3, 200) % 40
    folds = draw_cluster_folds(study, 0, clusters)
    assert pd.Series(folds).groupby(clusters).nunique().max() == 1
    sizes = np.bincount(folds, minlength=study.folds)
    assert np.ptp(sizes) <= np.bincount(clusters).max()
    elsewhere = draw_cluster_folds(study, 3, clusters)
    assert sorted(np.bincount(elsewhere, minlength=study.folds)) == sorted(sizes)
    assert (draw_cluster_folds(study, 0, rng.permutation(40)[clusters]) == folds).all()


def test_the_seed_changes_which_clusters_share_a_fold():
    one, other = (draw_cluster_folds(Study.parse({"seed": seed}), 0, np.arange(60) // 3) for seed in (0, 1))
    assert len(set(zip(one, other, strict=True))) > 5


@pytest.mark.parametrize(
    "mode", [pytest.param({}, marks=pytest.mark.slow), {"masked": True, "weights": "w"}], ids=str
)
def test_it_picks_what_lasso_cv_picks_with_those_folds(files, mode):
    model = fit(files, **OPTIONS, **mode)
    folds = [draw_cluster_folds(model.study, at, rows.id.to_numpy()) for at, rows in TABLE.groupby("site")]
    pooled = LassoCV(
        alphas=model.path.l1, cv=PredefinedSplit(np.concatenate(folds)), tol=1e-12, max_iter=10**6
    )
    pooled.fit(TABLE[COLUMNS], TABLE.y, sample_weight=TABLE.w if "weights" in mode else None)
    np.testing.assert_allclose(model.path.validation_loss, pooled.mse_path_.mean(axis=1) / 2, rtol=1e-4)
    assert (model.status, model.path.chosen) == ("converged", pooled.alpha_)
    assert not any("one row" in note for note in model.notes)


def test_only_folds_that_keep_patients_whole_see_that_the_columns_are_noise(files):
    split = fit(files, **OPTIONS | {"cluster": None}, masked=True)
    whole = fit(files, **OPTIONS, masked=True)
    assert any(split.coefficients.values())
    assert not any(whole.coefficients.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"formula": "Surv(time, died) ~ x0 + x1", "loss": "cox"}, {"site_effects": "fixed"}], ids=str
)
def test_models_that_compare_rows_within_sites_take_clusters_too(files, options):
    model = fit(files, **OPTIONS | options | {"path_points": 3}, masked=True)
    assert (model.status, model.inference, len(model.path.l1)) == ("converged", None, 3)


def test_clusters_of_one_row_get_a_note(files):
    model = fit(files, **OPTIONS | {"cluster": "visit", "path_points": 2}, masked=True)
    assert "Every cluster of visit is one row, so the folds keep no rows together" in " ".join(model.notes)


def test_a_site_refuses_a_fold_with_few_of_its_rows_and_takes_fewer_folds(tmp_path):
    """Each site has three large clusters and two of one row."""
    within_site = TABLE.groupby("site").cumcount()
    uneven = TABLE.assign(id=np.where(within_site < 2, 3 + within_site, within_site % 3))
    files, options = write(tmp_path, uneven, uneven.site), OPTIONS | {"masked": True, "path_points": 2}
    with pytest.raises(InputError, match=r"a fold has 1 of this site's rows.*fewer --folds"):
        fit(files, Policy(min_count=1), **options)
    assert fit(files, Policy(min_count=1), **options, folds=3).status == "converged"


def test_a_site_refuses_to_be_a_fold_by_itself_since_masks_would_then_hide_nothing(files):
    with pytest.raises(InputError, match="a fold has 0 of this site's rows"):
        fit(files, **OPTIONS | {"cluster": "site"}, masked=True, folds=3)


def test_an_estimator_holds_out_whole_sites_but_needs_a_cluster_for_each_fold():
    x, options = TABLE[[*COLUMNS[:3], "site"]], {"cluster": "site", "masked": True, **PATH}
    fitted = dnadmm.ConsensusRegressor(**options, folds=3).fit(x, TABLE.y, TABLE.site)
    path = fitted.model_["path"]
    pooled = LassoCV(alphas=path["l1"], cv=PredefinedSplit(TABLE.site), tol=1e-12).fit(
        x[COLUMNS[:3]], TABLE.y
    )
    np.testing.assert_allclose(path["validation_loss"], pooled.mse_path_.mean(axis=1) / 2, rtol=1e-5)
    with pytest.raises(ValueError, match="the 3 clusters of site fill only 3 of the 5 folds"):
        dnadmm.ConsensusRegressor(**options).fit(x, TABLE.y, TABLE.site)


@pytest.mark.parametrize("options", [{"l1": 0.1}, {"errors": "robust"}], ids=str)
def test_a_penalised_fit_still_has_no_robust_errors(options):
    with pytest.raises(InputError, match="no penalty or bound"):
        Study.parse(OPTIONS | options | {"masked": True})
