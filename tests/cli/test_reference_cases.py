"""The eleven fits on public data, each against its pooled optimum and its budget of rounds."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from dnadmm_cli.app import app
from tests.sites import SHARED, needs_shared

CASES = json.loads((SHARED / "cases.json").read_text()) if SHARED.is_dir() else [{"name": "all"}]


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("mode", ["default", "share_curvature"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_case(case, mode, tmp_path, monkeypatch):
    monkeypatch.chdir(SHARED)
    options = ["--in-process", "--out", str(tmp_path), *["--share-curvature"] * (mode != "default")]
    assert CliRunner().invoke(app, ["run", *case["args"], *options], catch_exceptions=False).exit_code == 0
    model, names = json.loads((tmp_path / "model.json").read_text()), list(case["coefficients"])
    found, best, mean, deviation = (
        np.array([values[name] for name in names])
        for values in (model["coefficients"], case["coefficients"], case["column_mean"], case["column_std"])
    )
    error = np.append(
        (found - best) * deviation, model["intercept"] - case["intercept"] + (found - best) @ mean
    )
    assert np.linalg.norm(error) <= 1e-6 * np.linalg.norm(best * deviation)
    assert not found[best == 0].any()
    assert (model["rows"], len(model["coefficients"])) == (case["rows"], len(names))
    assert model["rounds"] <= case["round_budget"][mode]
