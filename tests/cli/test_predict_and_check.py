import csv
import json

import numpy as np
import pytest
from scipy.special import expit

from harness.cluster import dnadmm

TRAINING = "dose,ward,ill\n" + "".join(
    f"{at % 7},{'abc'[at % 3]},{'yes' if at % 5 < 2 else 'no'}\n" for at in range(40)
)
OPTIONS = ["--target", "ill", "--loss", "logistic", "--categorical", "ward", "--missing", "-200"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    (folder / "train.csv").write_text(TRAINING + "-200,a,no\n")
    assert not dnadmm("run", "train.csv", *OPTIONS, "--l2", "0.01", "--in-process", cwd=folder).returncode
    return folder


@pytest.mark.slow
def test_one_prediction_for_each_row_with_unseen_levels_told_from_missing_values(folder):
    (folder / "new.csv").write_text("extra;WARD;Dose\nx;c;1,5\nx;a;2\nx;=d;2\nx;;2\nx;b;-200\n")
    done = dnadmm("predict", "out/model.json", "new.csv", cwd=folder)
    rows, model = (
        list(csv.DictReader(done.stdout.splitlines())),
        json.loads((folder / "out/model.json").read_text()),
    )
    w = model["coefficients"]
    expected = expit(model["intercept"] + np.array([1.5 * w["dose"] + w["ward=c"], 2 * w["dose"]]))
    np.testing.assert_allclose([float(row["prediction"]) for row in rows[:2]], expected, rtol=1e-13)
    notes = ["unseen level: ward==d", "missing value: ward", "missing value: dose"]
    assert [(row["prediction"], row["note"]) for row in rows[2:]] == [("", note) for note in notes]
    assert (done.returncode, done.stderr.count("warning: no prediction")) == (0, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train.csv train.csv", "is not a model file"),
        ("newer.json train.csv", "has format 2, which needs a newer"),
        ("option.json train.csv", "has the option study.fused, which needs a newer"),
        ("lacking.json train.csv", "is damaged"),
        ("out train.csv --out p.xlsx", "predictions are CSV"),
        ("out lacking.csv", "no column 'ward'"),
        ("out train.csv --out train.csv", "would overwrite an input"),
    ],
)
def test_what_predict_refuses(folder, arguments, message):
    model = json.loads((folder / "out/model.json").read_text())
    (folder / "newer.json").write_text(json.dumps(model | {"format": 2}))
    (folder / "option.json").write_text(json.dumps(model | {"study": model["study"] | {"fused": 1}}))
    (folder / "lacking.json").write_text(json.dumps(model | {"coefficients": {"dose": 1.0}}))
    (folder / "lacking.csv").write_text("dose,other\n1,2\n")
    done = dnadmm("predict", *arguments.split(), cwd=folder)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


@pytest.mark.slow
def test_check_shows_the_reading_and_the_disclosure(folder):
    shown = dnadmm("check", "train.csv", *OPTIONS, cwd=folder).stdout
    for fact in (
        "uses 40 rows and leaves out 1",
        "levels of ward: a, b, c",
        "levels of ill: no, yes",
        "not the model",
    ):
        assert fact in shown
    assert "Give --study or --target" in dnadmm("check", "train.csv", cwd=folder).stdout
    refused = dnadmm("check", "train.csv", *OPTIONS, "--max-levels", "2", cwd=folder)
    assert (refused.returncode, "'ward' has 3 levels" in refused.stderr) == (2, True)


@pytest.mark.slow
def test_predict_reads_as_the_study_did(tmp_path):
    (tmp_path / "a.csv").write_text("a,y\n" + "".join(f'"{at}.000",{at}\n' for at in range(1, 9)))
    assert not dnadmm(
        "run", "a.csv", "--target", "y", "--decimal", ",", "--in-process", cwd=tmp_path
    ).returncode
    rows = csv.DictReader(dnadmm("predict", "out", "a.csv", cwd=tmp_path).stdout.splitlines())
    assert [float(row["prediction"]) for row in rows] == pytest.approx(range(1, 9))
    (tmp_path / "b.csv").write_text("a\n1.5\n")
    assert "the model's decimal = ','" in dnadmm("predict", "out", "b.csv", cwd=tmp_path).stderr


def test_check_refuses_shared_curvature_as_an_agent_would(folder):
    (folder / "sharing.toml").write_text("share_curvature = true")
    command = "check", "train.csv", "--study", "sharing.toml", *OPTIONS
    assert "share_curvature asks for" in dnadmm(*command, cwd=folder).stdout
    refused = dnadmm(*command, "--no-share-curvature", cwd=folder)
    assert (refused.returncode, "which this site refuses" in refused.stderr) == (2, True)


def test_check_points_out_a_bound_on_no_column(folder):
    said = dnadmm("check", "train.csv", *OPTIONS, "--lower", "dose=0,ward=b=0,doze=0", cwd=folder).stderr
    assert (said.count("not a feature here"), "'doze'" in said) == (1, True)


def test_a_study_given_as_a_table_is_pointed_to_its_option(folder):
    (folder / "s.toml").write_text('target = "ill"')
    done = dnadmm("run", "s.toml", "train.csv", "--in-process", cwd=folder)
    assert (done.returncode, "--study s.toml" in done.stderr) == (2, True)


def test_check_lists_the_absent_names_that_a_site_would_disclose(folder):
    options = *OPTIONS, "--drop", "patient", "--positive", "yes,gravely"
    shown = dnadmm("check", "train.csv", *options, cwd=folder).stdout
    assert "has no column 'patient'" in shown
    assert "has the positive label 'gravely'" in shown
