"""Pooled rows, dealt to the sites that their labels name."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnadmm.api.inputs import is_missing
from dnadmm.dataset import Categorical, Column, Dataset, Sparse
from dnadmm.errors import InputError
from dnadmm.study import check_agent_name


@dataclass(frozen=True)
class Sites:
    names: dict[Hashable, str]  # by label, in order of first appearance
    of_row: NDArray[np.intp]

    @classmethod
    def of(cls, labels: Any, rows: int) -> "Sites":
        """With no labels, one site has every row."""
        if labels is None:
            return cls({"site-1": "site-1"}, np.zeros(rows, dtype=np.intp))
        numbers: dict[Hashable, int] = {}
        malformed = InputError("sites should be a sequence with one hashable label for each row")
        if isinstance(labels, str) or hasattr(labels, "columns"):
            raise malformed
        try:
            listed = labels.tolist() if hasattr(labels, "tolist") else labels
            of_row = [numbers.setdefault(label, len(numbers)) for label in listed]
        except TypeError:
            raise malformed from None
        if len(of_row) != rows:
            raise InputError(f"sites has {len(of_row):,} labels, but X has {rows:,} rows")
        if any(map(is_missing, numbers)):
            raise InputError("sites has a missing label: every row needs a site")
        return cls(dict(zip(numbers, _agent_names(list(numbers)), strict=True)), np.array(of_row))

    def deal(self, features: Mapping[str, Column], targets: Mapping[str, Column]) -> dict[str, Dataset]:
        """Each site's rows, in the order that they had."""
        order = np.argsort(self.of_row, kind="stable")
        inverse = np.argsort(order)
        tables = [{name: _reordered(c, order, inverse) for name, c in t.items()} for t in (features, targets)]
        spans = pairwise([0, *np.bincount(self.of_row).cumsum().tolist()])
        parts = ([{name: c[start:stop] for name, c in t.items()} for t in tables] for start, stop in spans)
        return {name: Dataset(x, y) for name, (x, y) in zip(self.names.values(), parts, strict=True)}


def _agent_names(labels: list[Hashable]) -> list[str]:
    """The labels themselves if a study could have those names, since `model.json` holds a study."""
    try:
        names = {check_agent_name(str(label)): label for label in labels}
    except InputError:
        names = {}
    return list(names) if len(names) == len(labels) else [f"site-{at + 1}" for at in range(len(labels))]


def _reordered(column: Column, order: NDArray[np.intp], inverse: NDArray[np.intp]) -> Column:
    if isinstance(column, Categorical):
        return replace(column, codes=column.codes[order])
    if isinstance(column, Sparse):
        ascending = np.argsort(rows := inverse[column.rows])
        return Sparse(column.length, rows[ascending], column.values[ascending])
    return column[order]
