"""Made-up rows, and what it takes for two models to be the same."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from harness.sites import slopes
from tests.families import REFERENCES

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the folder of reference data is absent")


def draw(seed, rows=200, columns=5, loss="squared"):
    """Correlated columns of unlike size and offset, and a target that depends on most of them."""
    rng = np.random.default_rng(seed)
    plain = rng.normal(size=(rows, columns)) + 0.7 * rng.normal(size=(rows, 1))
    eta = plain @ (rng.normal(size=columns) * (np.arange(columns) % 3 != 2)) / np.sqrt(columns)
    y = REFERENCES[loss].target(eta, rng)
    return (plain + rng.normal(size=columns)) * rng.uniform(0.3, 3, columns), y


def clinic_rows(loss, seed=0, rows=240):
    """Three sites, with patients of several rows each who share an effect. Sites use the same ids."""
    rng, patients = np.random.default_rng(seed), rows // 3
    patient = np.sort(rng.integers(patients, size=rows))
    ward, dose = rng.integers(3, size=rows), rng.normal(size=rows)
    eta = 0.6 * dose + np.array([0, 0.8, -0.7])[ward] + 0.7 * rng.normal(size=patients)[patient]
    columns = {"site": patient % 3, "id": [f"P{number // 3}" for number in patient], "patient": patient}
    columns |= {"ward": np.array(list("abc"))[ward], "dose": 50 + 10 * dose, "w": rng.integers(1, 5, rows)}
    columns |= {"t": rng.uniform(0.5, 2, rows), "y": REFERENCES[loss].target(eta, rng)}
    trials = rng.integers(1, 9, rows)
    cases = rng.binomial(trials, 1 / (1 + np.exp(-eta)))
    return pd.DataFrame(columns | {"cases": cases, "others": trials - cases})


def assert_same_model(model, x, coefficients, intercept, tolerance=1e-6):
    """By the relative error in standardised coordinates, with the zeros exact."""
    status, found = (
        (model["status"], model["intercept"]) if isinstance(model, dict) else (model.status, model.intercept)
    )
    assert status == "converged"
    gap = slopes(model) - coefficients
    error = np.hypot(np.linalg.norm(gap * x.std(axis=0)), found - intercept + gap @ x.mean(axis=0))
    assert error <= tolerance * (np.linalg.norm(coefficients * x.std(axis=0)) or 1.0)
    assert not slopes(model)[coefficients == 0].any()


def write_sites(folder, names, x, y):
    for name, rows in zip(names, np.array_split(np.column_stack([x, y]), len(names)), strict=True):
        header = ",".join([*(f"x{at}" for at in range(x.shape[1])), "y"])
        np.savetxt(folder / f"{name}.csv", rows, fmt="%.17g", delimiter=",", header=header, comments="")
    return [folder / f"{name}.csv" for name in names]
