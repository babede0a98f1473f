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
from dnadmm.base.arrays import Floats
from harness.sites import fit, slopes

MODES: dict[str, dict[str, bool]] = {
    "Shared curvature": {"share_curvature": True},
    "Masked": {"masked": True},
    "Default": {},
}
_MAX_ROUNDS = 2000


def digits(found: Floats, certified: Floats) -> float:
    """NIST's log relative error, of the worst coefficient."""
    return float(-np.log10(max(np.abs(found / certified - 1).max(), 1e-15)))


def by_qr(x: Floats, y: Floats, intercept: bool) -> Floats:
    q, r = np.linalg.qr(np.column_stack([np.ones(len(x)), x]) if intercept else x)
    solution: Floats = solve_triangular(r, q.T @ y)
    return solution


def cuts_of(rows: int, most: int) -> list[Sequence[int]]:
    """Every cut into two contiguous sites, and those into three: all of them, or a seeded sample."""
    triples = list(combinations(range(1, rows), 2))
    chosen = sorted(np.random.default_rng(0).permutation(len(triples))[:most])
    return [*combinations(range(1, rows), 1), *(triples[at] for at in chosen)]


def row_of(folder: Path, name: str, certified: dict[str, Any], most: int) -> list[str]:
    data = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
    x, y, intercept, right = (
        data[:, 1:],
        data[:, 0],
        certified["intercept"],
        np.array(certified["coefficients"]),
    )
    cuts = cuts_of(len(y), most)
    cells = [name, f"{len(cuts):,}", f"{digits(by_qr(x, y, intercept), right):.1f}"]
    for mode in MODES.values():
        usable = [cut for cut in cuts if len(cut) == 2 or "masked" not in mode]
        models = [fit(x, y, list(cut), intercept=intercept, max_rounds=_MAX_ROUNDS, **mode) for cut in usable]
        found = [
            digits(np.array([*[model.intercept] * intercept, *slopes(model)]), right)
            for model in models
            if model.status == "converged"
        ]
        short = f", {len(models) - len(found)} not converged" * (len(found) < len(models))
        cells.append(f"{min(found, default=np.nan):.1f} ({max(model.rounds for model in models)}){short}")
    return cells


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
