"""Formulas, filters and `sample_weight` in the estimators."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.linear_model import Lasso
from sklearn.model_selection import cross_val_score

import dnadmm
from dnadmm import ConsensusClassifier, ConsensusRegressor
from tests.formula.tables import cohort

TABLE = cohort(rows=120)
SITES = np.arange(120) % 3
X = TABLE[["age", "dose", "score"]].to_numpy()


@pytest.mark.parametrize("frame", [TABLE, pl.DataFrame(TABLE.to_dict("list"))])
def test_a_frame_holds_the_response_and_may_hold_columns_that_are_not_used(frame):
    model = ConsensusRegressor(formula="y ~ factor(arm) + log(dose)", where="fold == 'train'")
    model.fit(frame, sites=SITES, sample_weight=TABLE.years)
    rows = TABLE[TABLE.fold == "train"]
    pooled = smf.wls("y ~ arm + np.log(dose)", rows, weights=rows.years).fit()
    assert list(model.coef_names_) == ["arm=low", "arm=none", "log(dose)"]
    assert_allclose([model.intercept_, *model.coef_], pooled.params, rtol=1e-6)
    assert_allclose(model.predict(frame[["dose", "arm"]]), pooled.predict(TABLE), atol=1e-7)


def test_y_may_be_given_beside_a_formula_and_is_then_the_response():
    named = ConsensusRegressor(formula="y ~ .").fit(TABLE[["age", "y"]], 2 * TABLE.y)
    one_sided = ConsensusRegressor(formula="~ age").fit(TABLE, TABLE.y)
    assert_allclose(named.coef_, 2 * one_sided.coef_)
    assert np.isfinite(cross_val_score(one_sided, TABLE, TABLE.y, cv=2, error_score="raise")).all()


def test_a_classifier_takes_labels_a_condition_or_counts(tmp_path):
    table = TABLE.assign(state=np.where(TABLE.ill, "yes", "no"))
    labels = ConsensusClassifier(formula="state ~ age").fit(table, sites=SITES)
    assert list(labels.classes_) == list(dnadmm.load(labels.save(tmp_path)).classes_) == ["no", "yes"]
    assert_allclose(
        ConsensusClassifier(formula="I(state == 'yes') ~ age").fit(table).coef_, labels.coef_, rtol=1e-6
    )
    counts = ConsensusClassifier(formula="cbind(cases, w - cases) ~ age").fit(table, sites=SITES)
    pooled = smf.glm("cases + I(w - cases) ~ age", table, family=sm.families.Binomial()).fit()
    assert_allclose(counts.predict_proba(table)[:, 1], pooled.fittedvalues, rtol=1e-6)


def test_a_loaded_model_finds_an_arrays_columns_and_fits_again_the_same(tmp_path):
    model = ConsensusRegressor(formula="~ 0 + x2 * x0", l1=0.05, unpenalised=[2]).fit(X, TABLE.y)
    loaded = dnadmm.load(model.save(tmp_path))
    expected = np.column_stack([X[:, 2], X[:, 0], X[:, 2] * X[:, 0]]) @ model.coef_
    assert_allclose([model.predict(X), loaded.predict(X)], [expected, expected])
    assert_allclose(clone(loaded).fit(X, TABLE.y).coef_, model.coef_)


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_sample_weight_is_scikit_learns(form):
    weights = TABLE.years.to_numpy() * (TABLE.id % 7 > 0) * 1e4
    model = ConsensusRegressor(l1=0.05).fit(form(X), TABLE.y, SITES, weights)
    assert_allclose(model.coef_, Lasso(0.05, tol=1e-13).fit(X, TABLE.y, weights).coef_, atol=1e-8)
    assert model.model_["rows"] == np.count_nonzero(weights)


def test_a_value_may_be_missing_only_in_rows_that_are_not_taken():
    table = TABLE.assign(age=TABLE.age.where(TABLE.fold == "train"))
    assert ConsensusRegressor(formula="y ~ age", where="fold == 'train'").fit(table).coef_.shape == (1,)
    with pytest.raises(ValueError, match=r"missing value \(NaN\) in column 'age'"):
        ConsensusRegressor(formula="y ~ age", where="sex == 1").fit(table)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"formula": "log(dose) ~ age"}, {"y": TABLE.dose}, "leave out y"),
        ({"formula": "~ age"}, {}, "the response is missing"),
        ({"formula": "y ~ age - idd"}, {}, "X has no column 'idd'"),
        (
            {"formula": "y ~ log(id - 5)", "where": "id > 2"},
            {},
            r"position 3: log\(id - 5\) has no finite value",
        ),
        ({"formula": "y ~ age", "where": "id < 2"}, {"sites": SITES}, "site '2' has no row"),
        ({"formula": "y ~ age"}, {"sample_weight": -TABLE.w}, "sample_weight is negative"),
        ({"formula": "y ~ age"}, {"sample_weight": [1, 2]}, "sample_weight has shape"),
    ],
)
def test_bad_input_is_named(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        ConsensusRegressor(**options).fit(TABLE, **arguments)


def test_a_row_whose_term_has_no_value_is_not_predicted():
    model = ConsensusRegressor(formula="y ~ log(dose)").fit(TABLE)
    with pytest.raises(ValueError, match=r"no finite value of a term in 120 of its rows.*log\(dose\)"):
        model.predict(TABLE.assign(dose=0))
