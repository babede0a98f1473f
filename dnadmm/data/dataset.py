"""A `Dataset` holds the rows that one site brings to a study."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical, Column, Sparse, rows_of
from dnadmm.base.names import column_key

CLASS_SCHEMES = ("lowest label counts as 0", "lowest label counts as 1")


@dataclass(frozen=True)
class Origin:
    """This records where in a file a data set came from. It never leaves the site."""

    stamp: tuple[int, ...]  # of the file before it was read
    sheet: str | None
    lines: NDArray[np.intp]  # of each row, whatever the study
    read: frozenset[str]  # the keys of the columns that the study uses
    offered: frozenset[str]  # the keys of the columns that it could have used


@dataclass(frozen=True)
class Dataset:
    """A data set holds a site's complete rows in the file's order, column by column.

    A feature is a column, or what a formula computes from some. A target is never `Sparse`, and is
    `Categorical` only for a logistic study that names no positive labels. `extras` holds the other numbers
    that a row can have, by role: "weights", "trials", "offset", "clusters", "strata", "start" and "stop".
    """

    features: Mapping[str, Column]
    targets: Mapping[str, Column]
    left_out: int = 0  # how many incomplete rows were left out
    indexed: bool = False  # LIBSVM: features are named by index, and one that is absent is zero
    undropped: tuple[str, ...] = ()  # the study's names to drop that the file lacks
    unseen_labels: tuple[str, ...] = ()  # the study's positive labels that no row has
    labelled: bool = False  # whether the target's zeros and ones were made from labels
    class_scheme: str = ""  # one of `CLASS_SCHEMES`, if its labels are numbers and it has both classes
    notes: tuple[str, ...] = ()  # what was guessed, skipped or merged, in words that others may read
    identifiers: tuple[str, ...] = ()  # columns of levels, or labels, that tell rows apart
    extras: Mapping[str, Floats] = field(default_factory=dict)
    products: int = 0  # the columns that a formula's interactions and splines add, at least
    origin: Origin | None = field(default=None, compare=False, repr=False)  # of rows as they were read

    @classmethod
    def to_predict(cls, rows: int, features: Mapping[str, Column]) -> "Dataset":
        """Make a data set of rows whose target is unknown. These may be incomplete."""
        return cls(features, {"": np.full(rows, np.nan)})

    @property
    def rows(self) -> int:
        return len(next(iter(self.targets.values())))

    @property
    def row_weights(self) -> Floats | None:
        """Return what each row's loss is multiplied by, or None if there are neither weights nor trials."""
        given = [self.extras[role] for role in ("weights", "trials") if role in self.extras]
        return np.prod(given, axis=0) if given else None

    @property
    def negative_times(self) -> NDArray[np.intp]:
        """Find the rows whose follow-up ends before zero.

        Starts are not looked at, since a negative start is a usual way to count day zero.
        """
        return np.flatnonzero(self.extras.get("stop", np.zeros(0)) < 0)

    def feature(self, name: str) -> Column:
        """Find a feature, however this site spells it. One that it lacks, as an index in LIBSVM, is zero."""
        column = self.features.get(name)
        if column is None:
            column = self._by_key.get(column_key(name))
        if column is None:
            return Sparse(self.rows, np.zeros(0, np.intp), np.zeros(0))
        return column

    @cached_property
    def _by_key(self) -> dict[str, Column]:
        return {column_key(name): column for name, column in self.features.items()}

    @cached_property
    def checksum(self) -> str:
        """Return a checksum that tells whether a site's data changed between two starts.

        It is too short to reveal the data.
        """
        total = zlib.crc32(ascii([*self.features, *self.targets]).encode())
        for column in (*self.features.values(), *self.targets.values(), *self.extras.values()):
            if isinstance(column, Categorical):
                parts = [np.array(column.levels), column.codes]
            elif isinstance(column, Sparse):
                parts = [column.rows, column.values]
            else:
                parts = [column]
            for part in parts:
                total = zlib.crc32(np.ascontiguousarray(part).data, total)
        return f"{total:08x}"

    def split(self, parts: int) -> list["Dataset"]:
        """Cut the rows into contiguous parts, sized as by `numpy.array_split`.

        Any clusters are kept whole instead, and a part may then be empty. Only the first part keeps the
        reader's notes and its count of rows left out.
        """
        clusters = self.extras.get("clusters")
        if clusters is not None:
            _, cluster_of_row, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
            # With the clusters laid end to end, each goes to the part in which its middle lies.
            middles = sizes.cumsum() - sizes / 2
            part_of_row = (middles * parts // self.rows)[cluster_of_row]
            return [
                self.select_rows(part_of_row == part)._part(slice(None), first=part == 0)
                for part in range(parts)
            ]
        size, extra = divmod(self.rows, parts)
        starts = [part * size + min(part, extra) for part in range(parts + 1)]
        return [self._part(slice(starts[part], starts[part + 1]), first=part == 0) for part in range(parts)]

    def mapped(self, change: Callable[[Any], Any]) -> "Dataset":
        """Return a copy in which `change` has been applied to every feature, target and extra."""
        features = {name: change(column) for name, column in self.features.items()}
        targets = {name: change(column) for name, column in self.targets.items()}
        extras = {role: change(values) for role, values in self.extras.items()}
        return replace(self, features=features, targets=targets, extras=extras, origin=None)

    def select_rows(self, keep: NDArray[np.bool_]) -> "Dataset":
        """Return a copy that has only the rows in which `keep` is true."""
        extras = {role: values[keep] for role, values in self.extras.items()}
        features = rows_of(self.features, keep)
        targets = rows_of(self.targets, keep)
        return replace(self, features=features, targets=targets, extras=extras, origin=None)

    def _part(self, rows: slice, first: bool) -> "Dataset":
        """Make one part of a split from these rows."""
        # Identifiers are judged in a whole file, and a part is not one.
        part = replace(self.mapped(lambda column: column[rows]), identifiers=())
        return part if first else replace(part, left_out=0, notes=())
