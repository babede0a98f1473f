"""The rows that one site brings to a study."""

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
    """Where in a file a data set came from. It is for the site's own eyes."""

    stamp: tuple[int, ...]  # of the file before it was read
    sheet: str | None
    lines: NDArray[np.intp]  # of each row, whatever the study
    read: frozenset[str]  # the keys of the columns that the study uses
    offered: frozenset[str]  # and of those that it could have


@dataclass(frozen=True)
class Dataset:
    """Complete rows only, in the file's order. A feature is a column, or what a formula computes of some.

    A target is never `Sparse`, and `Categorical` only for a logistic study that names no positive labels.
    """

    features: Mapping[str, Column]
    targets: Mapping[str, Column]
    left_out: int = 0  # incomplete rows
    indexed: bool = False  # LIBSVM: features are named by index, and one that is absent is zero
    undropped: tuple[str, ...] = ()  # the study's names to drop that the file lacks
    unseen_labels: tuple[str, ...] = ()  # the study's positive labels that no row has
    labelled: bool = False  # whether the target's zeros and ones were made from labels
    class_scheme: str = ""  # one of `CLASS_SCHEMES`, if its labels are numbers and it has both classes
    notes: tuple[str, ...] = ()  # what was guessed, skipped or merged, in words that others may read
    identifiers: tuple[str, ...] = ()  # columns of levels, or labels, that tell rows apart
    extras: Mapping[str, Floats] = field(default_factory=dict)  # "weights", "trials", "offset", "clusters"
    products: int = 0  # the columns that a formula's interactions and splines add, at least
    origin: Origin | None = field(default=None, compare=False, repr=False)  # of rows as they were read

    @classmethod
    def to_predict(cls, rows: int, features: Mapping[str, Column]) -> "Dataset":
        """Rows whose target is unknown. These may be incomplete."""
        return cls(features, {"": np.full(rows, np.nan)})

    @property
    def rows(self) -> int:
        return len(next(iter(self.targets.values())))

    @property
    def row_weights(self) -> Floats | None:
        """What each row's loss is multiplied by, if anything."""
        given = [self.extras[role] for role in ("weights", "trials") if role in self.extras]
        return np.prod(given, axis=0) if given else None

    @property
    def negative_times(self) -> NDArray[np.intp]:
        """The rows whose follow-up ends before zero. A negative start is a usual way to count day zero."""
        return np.flatnonzero(self.extras.get("stop", np.zeros(0)) < 0)

    def feature(self, name: str) -> Column:
        """However this site spells it. One that the rows lack, as an index in LIBSVM, is zero."""
        column = self.features.get(name)
        column = self._by_key.get(column_key(name)) if column is None else column
        return Sparse(self.rows, np.zeros(0, np.intp), np.zeros(0)) if column is None else column

    @cached_property
    def _by_key(self) -> dict[str, Column]:
        return {column_key(name): column for name, column in self.features.items()}

    @cached_property
    def checksum(self) -> str:
        """Tells whether a site's data changed between two starts. It is too short to reveal the data."""
        total = zlib.crc32(ascii([*self.features, *self.targets]).encode())
        for column in (*self.features.values(), *self.targets.values(), *self.extras.values()):
            if isinstance(column, Categorical):
                parts = [np.array(column.levels), column.codes]
            else:
                parts = [column.rows, column.values] if isinstance(column, Sparse) else [column]
            for part in parts:
                total = zlib.crc32(np.ascontiguousarray(part).data, total)
        return f"{total:08x}"

    def split(self, parts: int) -> list["Dataset"]:
        """Contiguous parts, sized as by `numpy.array_split`. The first answers for the reading.

        Clusters are kept whole instead, and a part may then be empty.
        """
        if (clusters := self.extras.get("clusters")) is not None:
            _, members, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
            homes = ((sizes.cumsum() - sizes / 2) * parts // self.rows)[members]
            return [self.among(homes == part)._part(slice(None), part == 0) for part in range(parts)]
        size, extra = divmod(self.rows, parts)
        starts = [part * size + min(part, extra) for part in range(parts + 1)]
        return [self._part(slice(starts[part], starts[part + 1]), part == 0) for part in range(parts)]

    def mapped(self, change: Callable[[Any], Any]) -> "Dataset":
        """With every column changed alike."""
        features, targets, extras = (
            {name: change(column) for name, column in columns.items()}
            for columns in (self.features, self.targets, self.extras)
        )
        return replace(self, features=features, targets=targets, extras=extras, origin=None)

    def among(self, keep: NDArray[np.bool_]) -> "Dataset":
        extras = {role: values[keep] for role, values in self.extras.items()}
        features, targets = rows_of(self.features, keep), rows_of(self.targets, keep)
        return replace(self, features=features, targets=targets, extras=extras, origin=None)

    def _part(self, rows: slice, first: bool) -> "Dataset":
        part = replace(self.mapped(lambda column: column[rows]), identifiers=())  # a part is no file
        return part if first else replace(part, left_out=0, notes=())
