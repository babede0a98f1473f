"""`dnadmm demo` shows the paper's whole exchange, in which agents send u(k) as well as x."""

import json

import pytest

from dnadmm_cli import diabetes
from harness.cluster import dnadmm


def test_the_demo_runs_with_one_inner_exchange_and_reaches_the_pooled_fit(tmp_path):
    done = dnadmm("demo", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    model = json.loads((tmp_path / "model.json").read_text())
    assert model["study"]["k"] == 1
    assert model["iterations"] > 0
    fit = [model["intercept"], *model["coefficients"].values()]
    assert fit == pytest.approx(diabetes.pooled_fit(), abs=1e-6)
