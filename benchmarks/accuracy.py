"""Correct digits on NIST's linear regressions, cut into sites in every way, beside a QR solver's.

python -m benchmarks.accuracy FOLDER, which has a CSV for each set and their `certified.json`.
"""

import argparse
import json
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from benchmarks.markdown import table
from dnadmm.analyses.model.document import Model
from dnadmm.base.arrays import Floats
from harness.sites import fit, slopes

MODES: dict[str, dict[str, bool]] = {
    "Shared curvature": {"share_curvature": True},
    "Masked": {"masked": True},
    "Default": {},
}
_MAX_ROUNDS = 2000


def digits(found: Floats, certified: Floats) -> float:
    """Count the correct digits of the worst coefficient, up to 15. This is NIST's log relative error."""
    return float(-np.log10(max(np.abs(found / certified - 1).max(), 1e-15)))


def solve_by_qr(x: Floats, y: Floats, intercept: bool) -> Floats:
    """Return the least-squares coefficients on the pooled rows, with any intercept first."""
    q, r = np.linalg.qr(np.column_stack([np.ones(len(x)), x]) if intercept else x)
    solution: Floats = solve_triangular(r, q.T @ y)
    return solution


def cuts_of(rows: int, most: int) -> list[Sequence[int]]:
    """List ways to cut the rows into contiguous sites, each as the rows at which it cuts.

    Every cut into two sites is listed, and a seeded sample of at most `most` cuts into three.
    """
    into_two = list(combinations(range(1, rows), 1))
    into_three = list(combinations(range(1, rows), 2))
    chosen = sorted(np.random.default_rng(0).permutation(len(into_three))[:most])
    return [*into_two, *(into_three[at] for at in chosen)]


def row_of(folder: Path, name: str, certified: dict[str, Any], most: int) -> list[str]:
    """Fit one data set at every cut and in every mode, and return its row of the table."""
    data = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
    x, y = data[:, 1:], data[:, 0]
    intercept = certified["intercept"]
    expected = np.array(certified["coefficients"])
    cuts = cuts_of(len(y), most)
    cells = [name, f"{len(cuts):,}", f"{digits(solve_by_qr(x, y, intercept), expected):.1f}"]
    for mode in MODES.values():
        # Masks need three sites, which takes two cutting points.
        usable = [cut for cut in cuts if len(cut) == 2 or "masked" not in mode]
        models = [fit(x, y, list(cut), intercept=intercept, max_rounds=_MAX_ROUNDS, **mode) for cut in usable]
        cells.append(_worst_of(models, expected, intercept))
    return cells


def _worst_of(models: Sequence[Model], expected: Floats, intercept: bool) -> str:
    """Write a cell with the fewest digits of any converged model, and the most rounds of any model."""
    converged = [model for model in models if model.status == "converged"]
    fewest_digits = min(
        (digits(_coefficients(model, intercept), expected) for model in converged), default=np.nan
    )
    cell = f"{fewest_digits:.1f} ({max(model.rounds for model in models)})"
    if len(converged) < len(models):
        cell += f", {len(models) - len(converged)} not converged"
    return cell


def _coefficients(model: Model, intercept: bool) -> Floats:
    """Return the model's coefficients in NIST's order, which has any intercept first."""
    return np.array([model.intercept, *slopes(model)]) if intercept else slopes(model)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--most", type=int, default=10**6, help="cuts of a set into three sites")
    options = parser.parse_args()
    sets = json.loads((options.folder / "certified.json").read_text(encoding="utf-8"))
    rows = (row_of(options.folder, name, certified, options.most) for name, certified in sets.items())
    print(table(["Set", "Cuts", "QR", *MODES], rows))


if __name__ == "__main__":
    main()
