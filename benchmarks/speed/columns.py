"""Wide lassos with real agents. Each result's optimality conditions are checked on the pooled rows."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from benchmarks import markdown
from benchmarks.speed.sites import Measured, draw, measure, scratch, write_csv
from dnadmm.base.arrays import Floats
from harness.sites import slopes

NAMES = ["north", "east", "south", "west"]


def row(label: str, measured: Measured, x: Any, y: Floats, l1: float) -> list[str]:
    model, w = measured.model, slopes(measured.model)
    pull = x.T @ (x @ w + model["intercept"] - y) / len(y)
    violation = np.where(w != 0, np.abs(pull + l1 * np.sign(w)), np.abs(pull) - l1).max() / l1
    figures = f"{np.count_nonzero(w):,}", f"{model['rounds']:,}", f"{measured.seconds:.0f} s"
    return [label, *figures, f"{measured.peak_mib:.0f} MiB", f"{violation:.0e}"]


def dense(l1: float = 0.01) -> list[str]:
    sites = [[part.round(5) for part in draw(2_500, 2_000, "squared", at)] for at in range(len(NAMES))]
    with scratch() as folder:
        for name, site in zip(NAMES, sites, strict=True):
            write_csv(folder / f"{name}.csv", *site)
        measured = measure(folder, NAMES, target="y", l1=l1)
    return row("2,000 dense, 2,500 rows a site", measured, *map(np.concatenate, zip(*sites, strict=True)), l1)


def wide(l1: float = 0.0008) -> list[str]:
    """Like text: about 100 entries a row, and a few columns that are far commoner than the rest."""
    rng, rows, columns = np.random.default_rng(0), 2_000 * len(NAMES), 50_000
    where = np.repeat(np.arange(rows), 100), (columns * rng.random(100 * rows) ** 3).astype(int)
    x = sparse.csr_array((np.ones(100 * rows), where), shape=(rows, columns)).astype(float)
    x = sparse.csr_matrix(x + sparse.csr_array(([1.0], ([0], [columns - 1])), shape=x.shape))
    x.indices, x.indptr = x.indices.astype(np.int32), x.indptr.astype(np.int32)
    y = (x @ (rng.normal(size=columns) * (np.arange(columns) < 300)) + rng.normal(size=rows)).round(5)
    with scratch() as folder:
        for name, part in zip(NAMES, np.array_split(np.arange(rows), len(NAMES)), strict=True):
            dump_svmlight_file(x[part], y[part], str(folder / f"{name}.csv"), zero_based=False)
        return row("50,000 sparse, 2,000 rows a site", measure(folder, NAMES, l1=l1), x, y, l1)


if __name__ == "__main__":
    header = ["Columns", "Not zero", "Rounds", "Launch to exit", "Peak memory", "Worst violation over l1"]
    print(markdown.table(header, [dense(), wide()]))
