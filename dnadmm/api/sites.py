"""Pooled rows, dealt to the sites that their labels name."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnadmm.api.inputs import is_missing
from dnadmm.base.columns import Categorical, Column, Sparse
from dnadmm.base.errors import InputError
from dnadmm.data.dataset import Dataset
from dnadmm.study import check_agent_name


@dataclass(frozen=True)
class SiteLabels:
    names: dict[Hashable, str]  # by label, in order of first appearance
    of_row: NDArray[np.intp]

    @classmethod
    def of(cls, labels: Any, rows: int) -> "SiteLabels":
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

    def deal(self, dataset: Dataset, kept: NDArray[np.bool_]) -> dict[str, Dataset]:
        """Each site's rows, in the order that they had. The data set has those that were `kept`."""
        names, counts = list(self.names.values()), np.bincount(self.of_row[kept], minlength=len(self.names))
        if not counts.all():
            raise InputError(f"site {names[counts.argmin()]!r} has no row to fit: leave its rows out of X")
        order = np.argsort(self.of_row[kept], kind="stable")
        grouped = dataset.mapped(partial(_reordered, order=order, inverse=np.argsort(order)))
        spans = (slice(*span) for span in pairwise([0, *counts.cumsum().tolist()]))
        return {name: grouped.mapped(itemgetter(span)) for name, span in zip(names, spans, strict=True)}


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
