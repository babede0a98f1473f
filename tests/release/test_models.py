"""The models and studies that the release wrote."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

import dnadmm
from harness.cluster import dnadmm as command
from tests.release import public
from tests.release.public import NEW_ROWS, assert_holds, leaves, read_json
from tests.release.versions import STORED

MODELS = STORED / "models"
NAMES = sorted(folder.name for folder in MODELS.iterdir())
STUDIES = [name for name in NAMES if (MODELS / name / "study.toml").exists()]


def load(name):
    if name != "max-rounds":
        return dnadmm.load(MODELS / name)
    with pytest.warns(ConvergenceWarning):
        return dnadmm.load(MODELS / name)


def stored_predictions(name):
    return pd.read_csv(MODELS / name / "predictions.csv").drop(columns="note").to_numpy()


@pytest.mark.parametrize("name", NAMES)
def test_a_model_opens_whole(name):
    assert_holds(load(name).model_, read_json(MODELS / name / "model.json"))


@pytest.mark.parametrize("name", NAMES)
def test_the_command_predicts_the_same(name, tmp_path):
    folder, out = MODELS / name, tmp_path / "predictions.csv"
    assert public.invoke("predict", folder, public.new_rows_for(folder), "--out", out).exit_code == 0
    stored = pd.read_csv(folder / "predictions.csv")
    pd.testing.assert_frame_equal(pd.read_csv(out), stored, rtol=1e-12, atol=0)


@pytest.mark.parametrize("name", [name for name in NAMES if public.new_rows_for(MODELS / name) == NEW_ROWS])
def test_the_estimator_predicts_the_same(name):
    estimator, rows = load(name), pd.read_csv(NEW_ROWS)[:6]
    is_classifier = isinstance(estimator, dnadmm.ConsensusClassifier)
    found = estimator.predict_proba(rows)[:, 1] if is_classifier else estimator.predict(rows)
    np.testing.assert_allclose(found.reshape(6, -1), stored_predictions(name)[:6], rtol=1e-12)


def test_a_saved_classifier_keeps_its_labels():
    labels = load("saved-classifier").predict(pd.read_csv(NEW_ROWS)[:6])
    assert labels.tolist() == read_json(MODELS / "saved-classifier" / "labels.json")


def test_a_model_of_a_custom_loss_is_read_and_said_not_to_predict():
    refused = command("predict", STORED / "finished" / "custom" / "model.json", NEW_ROWS)
    assert refused.returncode == 2
    assert "custom" in refused.stderr
    assert "damaged" not in refused.stderr


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_means_the_same(name, tmp_path):
    stored = read_json(MODELS / name / "model.json")
    status = public.fit(MODELS / name / "study.toml", tmp_path)
    found = read_json(tmp_path / "model.json")
    assert_holds(found, {key: stored[key] for key in ("status", "study", "encoding", "rows")})
    assert status == (0 if stored["status"] == "converged" else 3)
    if status == 0:
        fitted = leaves({key: stored[key] for key in ("intercept", "coefficients", "statistics")})
        fitted |= leaves({"inference": stored["inference"]}) if stored["inference"] else {}
        present = leaves(found)
        assert {path: present.get(path) for path in fitted} == pytest.approx(fitted, rel=1e-5, abs=1e-9)
