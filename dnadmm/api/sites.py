"""Split pooled rows between the sites that their labels name."""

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
    """This says which site has each row of X. A label is the caller's own value for a site."""

    names: dict[Hashable, str]  # each site's name in the study by its label, in order of first appearance
    site_of_row: NDArray[np.intp]  # a position in `names`, shape (rows,)

    @classmethod
    def of(cls, labels: Any, rows: int) -> "SiteLabels":
        """Read the `sites` argument, which has a label for each row. With None, one site has them all."""
        if labels is None:
            return cls({"site-1": "site-1"}, np.zeros(rows, dtype=np.intp))
        malformed = InputError("sites should be a sequence with one hashable label for each row")
        if isinstance(labels, str) or hasattr(labels, "columns"):
            raise malformed
        numbers: dict[Hashable, int] = {}  # each new label gets the next one
        try:
            listed = labels.tolist() if hasattr(labels, "tolist") else labels
            site_of_row = [numbers.setdefault(label, len(numbers)) for label in listed]
        except TypeError:
            raise malformed from None
        if len(site_of_row) != rows:
            raise InputError(f"sites has {len(site_of_row):,} labels, but X has {rows:,} rows")
        distinct = list(numbers)
        if any(map(is_missing, distinct)):
            raise InputError("sites has a missing label: every row needs a site")
        names = dict(zip(distinct, _agent_names(distinct), strict=True))
        return cls(names, np.array(site_of_row))

    def split(self, dataset: Dataset, kept: NDArray[np.bool_]) -> dict[str, Dataset]:
        """Return each site's rows by its name, in the order that they had.

        `dataset` has only the rows of X that `kept` marks.
        """
        names = list(self.names.values())
        site_of_row = self.site_of_row[kept]
        counts = np.bincount(site_of_row, minlength=len(names))
        if not counts.all():
            raise InputError(f"site {names[counts.argmin()]!r} has no row to fit: leave its rows out of X")
        order = np.argsort(site_of_row, kind="stable")
        sorted_by_site = dataset.mapped(partial(_reordered, order=order, inverse=np.argsort(order)))
        boundaries = [0, *counts.cumsum().tolist()]
        return {
            name: sorted_by_site.mapped(itemgetter(slice(start, stop)))
            for name, (start, stop) in zip(names, pairwise(boundaries), strict=True)
        }


def _agent_names(labels: list[Hashable]) -> list[str]:
    """Name the sites after their labels if those make valid and distinct names, and otherwise number them.

    The names must be valid because `model.json` holds them in a study.
    """
    numbered = [f"site-{at + 1}" for at in range(len(labels))]
    try:
        names = [check_agent_name(str(label)) for label in labels]
    except InputError:
        return numbered
    return names if len(set(names)) == len(names) else numbered


def _reordered(column: Column, order: NDArray[np.intp], inverse: NDArray[np.intp]) -> Column:
    """Reorder a column's rows. `order` has the old position of each new row, and `inverse` the reverse."""
    if isinstance(column, Categorical):
        return replace(column, codes=column.codes[order])
    if isinstance(column, Sparse):
        rows = inverse[column.rows]
        ascending = np.argsort(rows)
        return Sparse(column.length, rows[ascending], column.values[ascending])
    return column[order]
