"""Predictions that the data do not determine: those of rows outside the span of the fitted rows."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from typer.testing import CliRunner

import dnadmm
from dnadmm.analyses.model import file
from dnadmm.analyses.model.linear_model import LinearModel
from dnadmm.analyses.regression.linear import relations
from dnadmm.analyses.saving import save_answer
from dnadmm.base.errors import InputError
from dnadmm.data.dataset import Dataset
from dnadmm_cli.app import app
from harness import sites
from tests.formula.tables import cohort, fit, write

TABLE = cohort(rows=120).assign(site=np.arange(120) // 40, level=7.5)
TABLE = TABLE.assign(total=TABLE.age + 2 * TABLE.dose + 3, beds=100 + 50 * TABLE.site)
DOUBT = "the data do not determine the predictions"


@pytest.fixture
def files(tmp_path):
    return write(tmp_path, TABLE, TABLE.site)


def predicted_notes(model, rows, folder):
    """What `dnadmm predict` notes of each row. Every one must have a prediction."""
    save_answer(model, folder)
    rows.to_csv(folder / "new.csv", index=False)
    done = CliRunner().invoke(app, ["predict", str(folder), str(folder / "new.csv"), "--new-site"])
    assert done.exit_code == 0, done.exception
    lines = list(csv.reader(io.StringIO(done.stdout)))[1:]
    assert all(line[0] for line in lines)
    return [line[-1] for line in lines]


@pytest.mark.parametrize("mode", [pytest.param({}, marks=pytest.mark.slow), {"masked": True}], ids=str)
@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {}),
        ("ill", {"loss": "logistic", "weights": "w"}),
        ("stage", {"loss": "multinomial"}),
        ("Surv(years, ill)", {"loss": "cox"}),
        ("y", {"site_effects": "fixed"}),
    ],
)
def test_only_rows_that_break_a_relation_get_the_note(files, tmp_path, caplog, response, options, mode):
    formula = f"{response} ~ age + dose + total + level + arm"
    model = fit(files, formula=formula, levels={"arm": ["none", "low", "high", "double"]}, **options, **mode)
    new = TABLE[:5].copy()
    new.loc[0, ["age", "total"]] += 1000
    new.loc[1, "total"] += 0.01
    new.loc[2, "level"] = 8
    new.loc[3, "arm"] = "double"
    broken = [f"not determined: {column}" for column in ("total", "level", "arm=double")]
    assert predicted_notes(model, pd.concat([new, TABLE]), tmp_path) == ["", *broken, *[""] * 121]
    assert f"{DOUBT} for 3 of 125 rows" in caplog.text


def test_the_model_states_the_relation_in_the_files_units(files):
    (relation,) = fit(files, formula="y ~ age + dose + total", masked=True).relations
    assert (relation.column, relation.constant) == ("total", pytest.approx(3))
    assert relation.coefficients == pytest.approx({"age": 1, "dose": 2})


@pytest.mark.parametrize("seed", range(12))
def test_a_row_is_undetermined_just_if_it_raises_the_rank_of_the_pooled_design(seed):
    rng, intercept = np.random.default_rng(seed), bool(seed % 3)
    mixing = rng.integers(-2, 3, (4, 7)) * 10.0 ** rng.integers(-3, 4, 7)
    x = rng.normal(size=(80, 4)) @ mixing + intercept * rng.normal(size=7) * np.abs(mixing).max(axis=0)
    model = sites.fit(x[:60], rng.normal(size=60), intercept=intercept, masked=bool(seed % 2))
    new = x[60:] + (rng.random((20, 7)) < 0.1) * x.std(axis=0) / 100

    def rank(rows):
        return np.linalg.matrix_rank(np.c_[rows / x.std(axis=0), np.full(len(rows), intercept)], tol=1e-8)

    outside = [at for at, row in enumerate(new) if rank(np.vstack([x[:60], row])) > rank(x[:60])]
    assert 0 < len(outside) < 20
    assert list(LinearModel.of(model).predict(sites.dataset(new, np.zeros(20))).undetermined) == outside


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
def test_an_estimator_warns_until_it_is_fitted_on_such_rows(tmp_path, form):
    x = TABLE[["age", "dose", "total"]].to_numpy()
    new = x[:3] + np.outer([0, 0, 1], [0, 0, 5])
    fitted = dnadmm.ConsensusClassifier().fit(x, TABLE.ill, TABLE.site)
    assert len(fitted.predict(form(x))) == 120
    for estimator in fitted, dnadmm.load(fitted.save(tmp_path)):
        with pytest.warns(UserWarning, match=f"{DOUBT} for 1 of 3 rows.* x2 .* position 2"):
            assert np.isfinite(estimator.predict_proba(form(new))).all()
    x[::2, 2] += 5
    assert len(fitted.fit(x, TABLE.ill, TABLE.site).predict(form(new))) == 3


def test_a_column_that_differs_between_sites_leaves_no_constant_in_the_model(files):
    options = {"formula": "y ~ age + beds + I(age + beds)", "site_effects": "fixed", "masked": True}
    assert fit(files, **options).relations == ()


def test_a_level_that_only_a_site_with_no_events_has_is_not_determined(tmp_path):
    idle = TABLE.site == 2
    table = TABLE.assign(ill=TABLE.ill * ~idle, arm=TABLE.arm.mask(idle, "other"))
    model = fit(write(tmp_path, table, table.site), formula="Surv(years, ill) ~ factor(arm)", loss="cox")
    assert predicted_notes(model, table.iloc[[0, -1]], tmp_path) == ["", "not determined: arm=other"]


@pytest.mark.parametrize(
    "options", [{"formula": "y ~ age + dose"}, {"formula": "y ~ age + level", "l2": 0.1}]
)
def test_a_fit_of_full_rank_or_with_a_penalty_stores_nothing_new(files, options):
    assert "relations" not in fit(files, **options).model_dump()


def test_a_row_with_no_prediction_is_not_also_undetermined(files):
    model = fit(files, formula="y ~ age + level")
    rows = Dataset.to_predict(2, {"age": np.array([np.nan, 50]), "level": np.zeros(2)})
    found = LinearModel.of(model).predict(rows)
    assert (found.missing, found.undetermined) == ({0: "age"}, {1: "level"})


def test_a_model_holds_no_more_relations_than_its_limit(files, monkeypatch):
    monkeypatch.setattr(relations, "MAX_RELATION_TERMS", 3)
    assert [each.column for each in fit(files, formula="y ~ age + dose + total + level").relations] == [
        "level"
    ]


def test_a_relation_of_an_unknown_column_is_damage(files, tmp_path):
    stored = fit(files, formula="y ~ age + level").model_dump(mode="json")
    stored["relations"][0]["column"] = "other"
    (tmp_path / "model.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=r"damaged.*a relation has a column"):
        file.read_model(tmp_path)
