"""The demo fits a lasso to scikit-learn's copy of the diabetes data.

The data are those of Efron, Hastie, Johnstone and Tibshirani. This module has the study, cuts the rows into
the files of four clinics, and compares the answer with a fit to the pooled rows.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dnadmm.analyses.rendering import closing_lines
from dnadmm.analyses.reporting import result_of
from dnadmm.base.files import write_atomically
from dnadmm.base.spreadsheets import to_csv
from dnadmm.protocol.answer import Answer
from dnadmm_cli.printing import print_table

STUDY: dict[str, Any] = {
    "agents": ["north", "east", "south", "west"],
    "topology": "ring",
    "target": "progression",
    "l1": 1.0,
    "standardize": True,
    "k": 1,  # agents then exchange u(0) as well as x, which is the whole exchange of the paper
    "publish": True,
}


def _load() -> Any:
    from sklearn.datasets import load_diabetes

    return load_diabetes(scaled=False)


def write_sites(files: Sequence[Path]) -> None:
    """Write a CSV file for each clinic. Each gets one band of ages, so that its rows are unlike the whole."""
    data = _load()
    table = np.column_stack([data.data, data.target])
    by_age = table[np.argsort(table[:, 0], kind="stable")]
    header = [*data.feature_names, STUDY["target"]]
    for file, rows in zip(files, np.array_split(by_age, len(files)), strict=True):
        write_atomically(file, to_csv([header, *rows.tolist()]).encode())


def pooled_fit() -> list[float]:
    """Return the intercept and coefficients that scikit-learn finds from all rows, in the data's units."""
    from sklearn.linear_model import Lasso

    data = _load()
    deviation = data.data.std(axis=0)
    lasso = Lasso(STUDY["l1"], tol=1e-14, max_iter=100_000).fit(data.data / deviation, data.target)
    coefficients = lasso.coef_ / deviation + 0.0  # adding zero turns -0.0 into 0.0
    return [float(lasso.intercept_), *coefficients.tolist()]


def print_beside_pooled(answer: Answer) -> None:
    """Print the answer's coefficients beside those of the pooled fit, and the largest difference."""
    result = result_of(answer)
    pairs = zip(result.tables["coefficients"], pooled_fit(), strict=True)
    rows = [(record["term"], record["estimate"], pooled) for record, pooled in pairs]
    print_table([("", "dn-admm, rows kept apart", "scikit-learn, rows pooled"), *rows])
    largest_difference = max(abs(ours - pooled) for _, ours, pooled in rows)
    print(f"\nlargest difference: {largest_difference:.1e}")
    print("", *closing_lines(result), sep="\n", flush=True)
