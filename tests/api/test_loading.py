import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from dnadmm import ConsensusClassifier, ConsensusRegressor, load
from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.saving import save_answer
from dnadmm.analyses.simulator import Simulator
from dnadmm.data import readers
from dnadmm.study import Study
from harness.cluster import dnadmm
from tests.sites import draw

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"Body mass": rng.normal(size=60), "ward": rng.choice(["n", "s"], 60), "grade": rng.integers(1, 4, 60)}
)
y = FRAME["Body mass"].to_numpy() + rng.normal(size=60)
SITES = ["St Mary's", "St John's"] * 30
LEVELS = ["ward", "grade"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the model of a study of files, in which -9 stands for no value."""
    folder = tmp_path_factory.mktemp("study")
    FRAME.assign(ill=np.where(y > 0, "yes", "no")).to_csv(folder / "rows.csv", index=False)
    study = Study.parse({"target": "ill", "loss": "logistic", "categorical": LEVELS, "missing": "-9"})
    save_answer(Simulator(study, {"a": SiteTask(readers.load(folder / "rows.csv", study))}).run(), folder)
    return folder


def test_the_command_reads_a_saved_model_and_predicts_the_same(folder, tmp_path):
    model = ConsensusClassifier(categorical=LEVELS).fit(FRAME, np.where(y > 0, "yes", "no"), sites=SITES)
    done = dnadmm("predict", model.save(tmp_path / "new"), folder / "rows.csv")
    printed = pd.read_csv(io.StringIO(done.stdout))["prediction"]
    assert_allclose(load(tmp_path / "new").predict_proba(FRAME)[:, 1], printed, rtol=1e-12)
    assert_allclose(load(folder).predict_proba(FRAME)[:, 1], printed, atol=1e-6)
    assert_array_equal(load(folder).predict(FRAME), np.where(printed > 0.5, "yes", "no"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "target"),
    [
        ({"l1": 0.1, "lower": {"Body mass": 0}, "topology": [SITES[:2]]}, y),
        ({"loss": "poisson"}, np.abs(y).round()),
        ({"nuclear": 0.1}, pd.DataFrame({"b": y, "a": y**2})),
    ],
)
def test_a_loaded_model_predicts_and_refits_as_the_saved_one(options, target, tmp_path):
    saved = ConsensusRegressor(categorical=LEVELS, **options).fit(FRAME, target, sites=SITES)
    loaded = load(str(saved.save(tmp_path / "mine.json")))
    assert_array_equal(loaded.predict(FRAME), saved.predict(FRAME), strict=True)
    assert loaded.model_ == saved.model_
    assert_allclose(clone(loaded).fit(FRAME, target).coef_, saved.coef_, atol=1e-6)


@pytest.mark.parametrize(
    "table",
    [
        FRAME.rename(columns={"Body mass": " BODY  mass"}).assign(other="x").iloc[:, ::-1],
        FRAME.astype({"grade": float, "ward": "category"}),
        pl.DataFrame(FRAME.to_dict("list")).select("grade", "ward", "Body mass"),
        FRAME.to_numpy(),
    ],
)
def test_frames_go_by_name_and_arrays_by_position(folder, table):
    assert_array_equal(load(folder).decision_function(table), load(folder).decision_function(FRAME))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([np.nan, "n", 1], "missing value .* 'Body mass'.* position 1"),
        ([-9, "n", 1], "missing value .* 'Body mass'"),
        ([0, None, 1], "missing value .* 'ward'"),
        ([0, "?", 1], "missing value .* 'ward'"),
        ([0, "n", -9], "missing value .* 'grade'"),
        ([0, "w", 1], "no site had .* position 1: ward=w"),
        ([0, "n", 4], "no site had .* grade=4"),
    ],
)
def test_a_missing_value_and_an_unseen_level_are_told_apart(folder, row, message):
    with pytest.raises(ValueError, match=message):
        load(folder).predict(pd.DataFrame([[0, "n", 1], row], columns=FRAME.columns))


def test_a_lacking_column_is_named(folder):
    with pytest.raises(ValueError, match="no column 'ward'"):
        load(folder).predict(FRAME.drop(columns="ward"))


def test_a_model_that_did_not_converge_warns_again(tmp_path):
    with pytest.warns(ConvergenceWarning):
        ConsensusRegressor(categorical=LEVELS, max_rounds=1).fit(FRAME, y).save(tmp_path)
    with pytest.warns(ConvergenceWarning):
        load(tmp_path)


def test_files_that_cannot_be_read_or_written_are_explained(folder, tmp_path):
    with pytest.raises(ValueError, match="cannot read"):
        load(tmp_path)
    with pytest.raises(ValueError, match="not a model file"):
        load(folder / "rows.csv")
    with pytest.raises(OSError, match="not a folder"):
        load(folder).save(folder / "rows.csv")
    with pytest.raises(NotFittedError):
        ConsensusRegressor().save(tmp_path)


@pytest.mark.parametrize("labels", [[1, 2], [-1.0, 1.0], ["no", "yes"], [False, True]], ids=str)
def test_a_classifier_keeps_its_labels_through_a_file(tmp_path, labels):
    x, y = draw(95, loss="logistic")
    y = np.array(labels)[y.astype(int)]
    fitted = ConsensusClassifier().fit(x, y)
    loaded = load(fitted.save(tmp_path))
    assert (loaded.classes_.tolist(), loaded.score(x, y)) == (labels, fitted.score(x, y))
    with pytest.raises(ValueError, match="y has the label 7"):
        loaded.score(x, np.full(len(x), 7))


@pytest.mark.parametrize("number", ["NaN", "Infinity", "1e999"])
def test_a_coefficient_that_is_no_finite_number_is_damage(number, tmp_path):
    file = ConsensusRegressor().fit(*draw(1)).save(tmp_path)
    file.write_text(re.sub(r'"intercept": [^,]+', f'"intercept": {number}', file.read_text(), count=1))
    with pytest.raises(ValueError, match="not a finite number"):
        load(file)
