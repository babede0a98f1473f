"""`results.json`, the tables that Python gives, and the fitted model as a value."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import dnadmm
from dnadmm.analyses.model.file import read_model
from dnadmm.analyses.model.linear_model import LinearModel
from dnadmm.analyses.saving import save_answer
from dnadmm.base.errors import InputError
from dnadmm.study import Study
from harness.sites import dataset, fit
from tests.api.objectives import SIZE, LeastSquares, site_rows
from tests.sites import clinic_rows, draw

CLINIC = clinic_rows("poisson")
X, Y = draw(3, rows=90, columns=3)


def poisson():
    estimator = dnadmm.ConsensusRegressor(formula="y ~ dose + factor(ward)", loss="poisson", masked=True)
    return estimator.fit(CLINIC, sites=CLINIC.site)


def first_table():
    return dnadmm.describe(CLINIC, sites=CLINIC.site, features=["dose"], by="ward")


def stored(folder):
    document = json.loads((folder / "results.json").read_text())
    assert (document["format"], document["cohort"], list(document["analyses"])) == (1, [], ["main"])
    return document["analyses"]["main"]


def test_a_regression_has_the_figures_of_the_pooled_rows(tmp_path):
    estimator = poisson()
    save_answer(estimator._model, tmp_path)
    result = stored(tmp_path)
    assert (result["kind"], result["status"]) == ("regression", "converged")
    assert result["tables"] == estimator.tables()

    pooled = smf.glm("y ~ dose + ward", CLINIC, family=sm.families.Poisson()).fit(tol=1e-12)
    table = pd.DataFrame(result["tables"]["coefficients"]).set_index("term")
    names = ["(intercept)", "ward=b", "ward=c", "dose"]
    np.testing.assert_allclose(table.estimate[names], pooled.params, rtol=1e-6)
    np.testing.assert_allclose(table.standard_error[names], pooled.bse, rtol=1e-6)
    assert (table.remark["ward=a"], table.estimate["ward=a"]) == ("reference", 0)
    assert result["scalars"]["rows"] == len(CLINIC)
    assert result["scalars"]["aic"] == pytest.approx(pooled.aic)


def test_a_first_table_has_a_record_for_each_column_and_group(tmp_path):
    table = first_table()
    table.save(tmp_path)
    result = stored(tmp_path)
    assert (result["kind"], result["tables"]) == ("describe", table.tables())
    means = {record["group"]: record["mean"] for record in result["tables"]["columns"]}
    assert means == pytest.approx({"": CLINIC.dose.mean(), **CLINIC.groupby("ward").dose.mean()})


def test_several_targets_and_a_path_are_tidy_too():
    targets = np.column_stack([Y, 2 * Y])
    both = dnadmm.ConsensusRegressor().fit(X, targets)
    table = pd.DataFrame(both.tables()["coefficients"]).pivot(
        index="target", columns="term", values="estimate"
    )
    np.testing.assert_array_equal(table[["x0", "x1", "x2"]], both.coef_)

    lasso = dnadmm.ConsensusRegressor(l1="auto", path_points=4).fit(X, Y)
    path = pd.DataFrame(lasso.tables()["path"])
    assert path.l1[path.validation_loss.idxmin()] == lasso.l1_
    assert len(lasso.tables()["path_coefficients"]) == path.nonzero.sum()


def test_an_objective_of_ones_own_gives_tables():
    result = dnadmm.solve([LeastSquares(*site_rows(at)) for at in range(2)], size=SIZE)
    tables = {name: pd.DataFrame(records) for name, records in result.tables().items()}
    np.testing.assert_array_equal(tables["coefficients"].estimate, result.x)
    assert tables["history"]["round"].tolist() == [check.round for check in result.history]


def test_results_of_two_kinds_share_a_folder_and_none_is_lost(tmp_path):
    (tmp_path / "results.json").write_text("the user's own")
    first_table().save(tmp_path)
    save_answer(poisson()._model, tmp_path)
    assert stored(tmp_path)["kind"] == "regression"
    assert (tmp_path / "table.json").exists()
    own, table = sorted(tmp_path.glob("earlier/*/*"), key=lambda path: path.stat().st_size)
    assert own.read_text() == "the user's own"
    assert stored(table.parent)["kind"] == "describe"


def test_the_saved_methods_say_what_was_disclosed(tmp_path):
    save_answer(poisson()._model, tmp_path)
    assert stored(tmp_path)["methods"].endswith("The coordinator was not sent the model. No noise was added.")


def test_a_model_is_safe_before_its_tables_are_made(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    model = poisson()._model
    monkeypatch.setattr("dnadmm.analyses.model.analysis.model_result", exhausted)
    with pytest.raises(MemoryError):
        save_answer(model, tmp_path)
    assert read_model(tmp_path) == model


def test_a_large_result_is_written_without_indents_and_is_known_again(tmp_path, monkeypatch):
    monkeypatch.setattr("dnadmm.analyses.result._MOST_INDENTED_RECORDS", 2)
    estimator = poisson()
    for _ in range(2):
        save_answer(estimator._model, tmp_path)
    assert stored(tmp_path)["tables"] == estimator.tables()
    assert (tmp_path / "results.json").read_text().count("\n") == 1
    assert not (tmp_path / "earlier").exists()


def test_a_first_table_of_rows_in_memory_advises_no_option_that_it_lacks():
    rows = pd.DataFrame({"sex": [0, 1] * 10 + [1, 2] * 10})
    table = dnadmm.describe(rows, sites=[0] * 20 + [1] * 20)
    assert "give those that differ other codes in X" in " ".join(repr(table).split())


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"analysis": [["describe"]]}, "analysis should be a name, not a list"),
        ({"analysis_options": {"a": 1}}, "the analysis 'regression' has no option 'a'"),
        ({"analysis_options": 3}, "analysis_options should be a table"),
    ],
)
def test_a_bad_choice_of_analysis_is_explained(options, advice):
    with pytest.raises(InputError, match=advice):
        Study.parse(options)


def test_a_stored_model_gives_the_value_that_a_later_step_starts_from(tmp_path):
    repeated = np.column_stack([X, X[:, 0]])
    save_answer(fit(repeated, Y, share_curvature=True), tmp_path)
    fitted = LinearModel.of(read_model(tmp_path))
    pooled = sm.OLS(Y, sm.add_constant(X)).fit()
    assert fitted.names == ("(intercept)", "x0", "x1", "x2", "x3")
    np.testing.assert_allclose(fitted.estimates, [*pooled.params, 0], rtol=1e-7)
    np.testing.assert_allclose(fitted.covariance[:4, :4], pooled.cov_params(), rtol=1e-6)
    assert np.isnan(fitted.covariance[4]).all()
    np.testing.assert_allclose(
        fitted.predict(dataset(repeated, Y)).means[:, 0], pooled.fittedvalues, rtol=1e-7
    )


@pytest.mark.parametrize(
    ("name", "older"), [("regression", {}), ("describe", {"describe": True}), ("custom", {"loss": "custom"})]
)
def test_an_analysis_by_its_name_is_the_study_that_older_agents_know(name, older):
    study = Study.parse({"analysis": name})
    assert study == Study.parse(older) == Study.parse(older | {"analysis": name})
    assert study.model_dump(exclude_defaults=True) == older
    assert "analysis" not in study.model_dump()
    assert study.declaration.name == name


@pytest.mark.parametrize(
    "options",
    [
        {"analysis": "regression", "describe": True},
        {"analysis": "regression", "loss": "custom"},
        {"analysis": "describe", "describe": False},
        {"analysis": "custom", "loss": "logistic"},
    ],
)
def test_a_study_that_names_two_analyses_is_refused(options):
    with pytest.raises(InputError, match="asks for another analysis"):
        Study.parse(options)
