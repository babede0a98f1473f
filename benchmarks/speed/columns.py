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
ENTRIES_PER_ROW = 100  # of the sparse table
SPARSE_SIGNALS = 300  # how many of its columns matter, which are the commonest


def table_row(label: str, measured: Measured, x: Any, y: Floats, l1: float) -> list[str]:
    """Describe a run, and check its model on the pooled rows `x`, which may be dense or sparse."""
    model = measured.model
    w = slopes(model)
    gradient = x.T @ (x @ w + model["intercept"] - y) / len(y)
    # At the optimum the gradient is −l1·sign(w) where w is not zero, and at most l1 in size elsewhere.
    violations = np.where(w != 0, np.abs(gradient + l1 * np.sign(w)), np.abs(gradient) - l1)
    return [
        label,
        f"{np.count_nonzero(w):,}",
        f"{model['rounds']:,}",
        f"{measured.seconds:.0f} s",
        f"{measured.peak_mib:.0f} MiB",
        f"{violations.max() / l1:.0e}",
    ]


def measure_dense(l1: float = 0.01) -> list[str]:
    """Fit a lasso to dense CSV files, and return a row of the table."""
    sites = []
    for at in range(len(NAMES)):
        x, y = draw(rows=2_500, columns=2_000, loss="squared", site=at)
        sites.append((x.round(5), y.round(5)))  # as the file will have them
    with scratch() as folder:
        for name, site in zip(NAMES, sites, strict=True):
            write_csv(folder / f"{name}.csv", *site)
        measured = measure(folder, NAMES, target="y", l1=l1)
    pooled_x, pooled_y = map(np.concatenate, zip(*sites, strict=True))
    return table_row("2,000 dense, 2,500 rows a site", measured, pooled_x, pooled_y, l1)


def draw_sparse(rows: int, columns: int) -> tuple[sparse.csr_matrix, Floats]:
    """Draw counts like those of words in texts: a few columns are far commoner than the rest."""
    rng = np.random.default_rng(0)
    entries = ENTRIES_PER_ROW * rows
    entry_rows = np.repeat(np.arange(rows), ENTRIES_PER_ROW)
    entry_columns = (columns * rng.random(entries) ** 3).astype(int)
    counts = sparse.csr_array((np.ones(entries), (entry_rows, entry_columns)), shape=(rows, columns))
    # A LIBSVM file does not state its width, so the last column needs an entry.
    last_column = sparse.csr_array(([1.0], ([0], [columns - 1])), shape=counts.shape)
    x = sparse.csr_matrix(counts + last_column)
    # scikit-learn writes only matrices with 32-bit indices.
    x.indices = x.indices.astype(np.int32)
    x.indptr = x.indptr.astype(np.int32)
    truth = rng.normal(size=columns) * (np.arange(columns) < SPARSE_SIGNALS)
    return x, (x @ truth + rng.normal(size=rows)).round(5)


def measure_sparse(l1: float = 0.0008) -> list[str]:
    """Fit a lasso to sparse files in LIBSVM's format, and return a row of the table."""
    rows = 2_000 * len(NAMES)
    x, y = draw_sparse(rows, columns=50_000)
    with scratch() as folder:
        for name, part in zip(NAMES, np.array_split(np.arange(rows), len(NAMES)), strict=True):
            dump_svmlight_file(x[part], y[part], str(folder / f"{name}.csv"), zero_based=False)
        measured = measure(folder, NAMES, l1=l1)
    return table_row("50,000 sparse, 2,000 rows a site", measured, x, y, l1)


if __name__ == "__main__":
    header = ["Columns", "Not zero", "Rounds", "Launch to exit", "Peak memory", "Worst violation over l1"]
    print(markdown.table(header, [measure_dense(), measure_sparse()]))
