"""The rows and the study for the pooled mean, and what it must give."""

import json

import numpy as np
import pandas as pd
import pytest

SITES = ["north", "south", "east"]
STUDY = {"analysis": "mean", "mean_of": ["age", "dose"]}
FLAGS = ["--analysis", "mean", "--mean-of", "age,dose"]
CONSENT = """- "totals of columns": each column's total and its number of values"""

BOTH_MODES = pytest.mark.parametrize("masked", [False, True], ids=["unmasked", "masked"])


def patients():
    """A tenth of the doses are missing, and only two rows have a value in `rare`."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.normal(60, 9, 90), "dose": rng.gamma(4, 0.5, 90), "rare": np.nan})
    rows.loc[::10, "dose"] = np.nan
    rows.loc[:1, "rare"] = 1.5
    return rows


ROWS = patients()


def assert_pooled(tables):
    found = pd.DataFrame(tables["means"]).set_index("column")
    assert found["mean"].to_dict() == pytest.approx(ROWS[["age", "dose"]].mean().to_dict(), abs=1e-11)
    assert found["values"].to_dict() == {"age": 90, "dose": 81}


def assert_written(folder):
    result = json.loads((folder / "results.json").read_text())["analyses"]["main"]
    assert (result["kind"], result["status"], result["scalars"]) == ("mean", "converged", {"rows": 90})
    assert_pooled(result["tables"])


def assert_audited(entries, masked):
    sums = [(entry["what"], entry["masked"]) for entry in entries if entry["event"] == "sum"]
    pooled_counts = [("counts", True)] if masked else []
    assert sums == [("roll call", False), *pooled_counts, ("totals of columns", masked)]
