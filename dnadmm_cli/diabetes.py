"""The demo's study: the diabetes data of Efron, Hastie, Johnstone and Tibshirani, from scikit-learn."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dnadmm.analyses.rendering import closing_lines
from dnadmm.analyses.reporting import result_of
from dnadmm.base.files import write_atomically
from dnadmm.base.spreadsheets import to_csv
from dnadmm.protocol.answer import Answer
from dnadmm_cli.results import print_table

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
    """Each clinic gets one band of ages, so that no clinic's rows are like the whole."""
    data = _load()
    table = np.column_stack([data.data, data.target])
    by_age = table[np.argsort(table[:, 0], kind="stable")]
    for file, rows in zip(files, np.array_split(by_age, len(files)), strict=True):
        write_atomically(file, to_csv([[*data.feature_names, STUDY["target"]], *rows.tolist()]).encode())


def pooled_fit() -> list[float]:
    """The intercept and the coefficients, from scikit-learn on all rows."""
    from sklearn.linear_model import Lasso

    data = _load()
    deviation = data.data.std(axis=0)
    lasso = Lasso(STUDY["l1"], tol=1e-14, max_iter=100_000).fit(data.data / deviation, data.target)
    return [float(lasso.intercept_), *(lasso.coef_ / deviation + 0.0).tolist()]


def print_beside_pooled(answer: Answer) -> None:
    result = result_of(answer)
    pairs = zip(result.tables["coefficients"], pooled_fit(), strict=True)
    rows = [(record["term"], record["estimate"], pooled) for record, pooled in pairs]
    print_table([("", "dn-admm, rows kept apart", "scikit-learn, rows pooled"), *rows])
    print(f"\nlargest difference: {max(abs(ours - pooled) for _, ours, pooled in rows):.1e}")
    print("", *closing_lines(result), sep="\n", flush=True)
