"""An array, a sparse matrix or a data frame, read column by column."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.utils import check_array

from dnadmm.api.failures import in_python_terms
from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical, Column, Sparse, missing_rows
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_MAGNITUDE, MAX_NAME_LENGTH
from dnadmm.base.names import column_key, level_name, listing, tidy
from dnadmm.data.readers.columns import markers
from dnadmm.data.readers.columns.advice import holds_groups
from dnadmm.data.readers.columns.codes import Codes, ExpectedLevels
from dnadmm.data.readers.columns.levels import LevelCollector, check_recoded_to_numbers
from dnadmm.data.readers.file import File
from dnadmm.study import Reading

# Rows to fit say None or NaN for no value, so `NA` is a level. But `.` or `#REF!` is left over from a file.
_AS_GIVEN = Codes(kept=frozenset(code for code in markers.MISSING if not markers.is_marker(code)))


class Inputs:
    """In a column that it gives, a missing value is NaN or has the code −1."""

    def __init__(self, X: Any) -> None:
        self._is_frame = (hasattr(X, "iloc") or hasattr(X, "to_series")) and hasattr(X, "columns")
        if not self._is_frame:
            if isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":
                X = np.array(X, dtype=object)  # or NaN beside text would become the text "nan"
            X = check_array(X, accept_sparse="csc", dtype=None, ensure_all_finite=False, input_name="X")
        elif 0 in X.shape:
            raise InputError(f"X has shape {X.shape}: it needs at least one row and one column")
        self._is_sparse = bool(issparse(X))
        if self._is_sparse and not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        self._table: Any = X
        self.rows, self.width = map(int, self._table.shape)
        labels: list[Any] = list(self._table.columns) if self._is_frame else [None]
        self.names: list[str] | None = labels if all(isinstance(name, str) for name in labels) else None

    @property
    def titles(self) -> list[str]:
        """The columns' names in a study."""
        return list(map(tidy, self.names or (f"x{at}" for at in range(self.width))))

    def positions(self, wanted: Sequence[str]) -> list[int]:
        """Of the columns with these names, whatever their letter case, spacing or Unicode form."""
        found: dict[str, list[int]] = {}
        names = self.names or []
        for at, name in enumerate(names):
            found.setdefault(column_key(name), []).append(at)
        if lacking := [repr(name) for name in wanted if column_key(name) not in found]:
            raise InputError(f"X has no column {listing(lacking)}: its columns are {listing(names)}")
        for name in wanted:
            if len(twins := found[column_key(name)]) > 1:
                both = " and ".join(repr(names[at]) for at in twins[:2])
                raise InputError(f"the columns {both} of X count as the same name: rename one")
        return [found[column_key(name)][0] for name in wanted]

    def typed_categorical(self) -> list[int]:
        """The columns whose type says that they hold levels."""
        kinds = [type(dtype).__name__ for dtype in self._table.dtypes] if self._is_frame else []
        return [at for at, kind in enumerate(kinds) if kind in ("CategoricalDtype", "Categorical", "Enum")]

    def column(self, at: int, name: str, expected: ExpectedLevels | None, codes: Codes = _AS_GIVEN) -> Column:
        """Of levels if any are `expected`, and otherwise of numbers."""
        if expected:
            return _levels(self._cells(at), name, codes, expected, self._local_times(at))
        if self._is_sparse and not codes.recode:
            table = self._table
            stored = slice(table.indptr[at], table.indptr[at + 1])
            rows = table.indices[stored].astype(np.intp)
            return Sparse(self.rows, rows, _numbers(table.data[stored], name, codes))
        return _numbers(self._cells(at), name, codes)

    def _cells(self, at: int) -> NDArray[Any]:
        table = self._table
        if not self._is_frame:
            return np.asarray(table[:, [at]].toarray().ravel() if self._is_sparse else table[:, at])
        if not hasattr(table, "iloc"):
            return np.asarray(table.to_series(at))
        series = table.iloc[:, at]
        # Times with a zone would come as objects, and not be recognised as times.
        cells = np.asarray(series, dtype="datetime64[us]" if series.dtype.kind == "M" else None)
        return np.where(series.isna(), np.array(None), cells) if cells.dtype == object else cells

    def _local_times(self, at: int) -> dict[str, str]:
        """A time with a zone comes in UTC, but as in a file, it counts by the clock of its own zone."""
        if not self._is_frame:
            return {}
        series = self._table.iloc[:, at] if hasattr(self._table, "iloc") else self._table.to_series(at)
        if not (getattr(series.dtype, "tz", None) or getattr(series.dtype, "time_zone", None)):
            return {}
        times = zip(self._cells(at), series.to_list(), strict=True)
        return {level_name(str(utc)): level_name(str(own)) for utc, own in times if not is_missing(utc)}


def is_missing(cell: object) -> bool:
    try:
        return cell is None or bool(cell != cell)
    except TypeError:  # the NA of pandas has no truth value
        return True


def check_complete(column: Column, name: str, among: NDArray[Any] | None = None) -> None:
    """`among` is not zero in the rows that matter."""
    rows = missing_rows(column)
    if len(rows := rows if among is None else rows[among[rows] != 0]):
        raise InputError(
            f"X has a missing value (NaN) in column {name!r}, in {len(rows):,} of its rows, the first at "
            f"position {rows[0]}: drop or impute them"
        )


def as_file() -> File:
    """Stands for X where the readers of files have something to say."""
    return File(Path("X"), Reading(), ())


def _numbers(cells: NDArray[Any], name: str, codes: Codes) -> Floats:
    if cells.dtype.kind in "cmM":
        raise InputError(f"column {name!r} holds {cells.dtype}: turn it into real numbers, or leave it out")
    check_recoded_to_numbers(as_file(), name, codes)
    words = dict(_words(cells, codes)) if cells.dtype.kind in "OUS" else {}
    if words:
        cells = cells.astype(object)
        cells[list(words)] = np.nan
    try:
        numbers = codes.numbers(cells if cells.dtype.kind == "f" else np.asarray(cells, dtype=float))
    except TypeError as error:  # the kind of error that scikit-learn requires of a cell such as a dict
        raise TypeError(f"column {name!r} is not numbers: {error}") from None
    except ValueError as error:
        distinct = list(dict.fromkeys(str(cell).strip() for cell in cells if not is_missing(cell)))
        advice = "name it in categorical" if holds_groups(distinct[:1000]) else "turn it into plain numbers"
        raise InputError(f"column {name!r} is not numbers ({error}): {advice}") from None
    numbers[list(words)] = list(words.values())
    if (np.abs(numbers) > MAX_MAGNITUDE).any():
        raise InputError(f"column {name!r} has a value that is infinite or past {MAX_MAGNITUDE:g}")
    return numbers


def _words(cells: NDArray[Any], codes: Codes) -> Iterator[tuple[int, float]]:
    """The rows whose text stands for a number or for none, and that number."""
    blank = set(codes.words)
    for row, cell in enumerate(cells):
        if not isinstance(cell, str):
            continue
        if (text := cell.strip()) in codes.recode:
            yield row, codes.new_number(text)
        elif text in blank or markers.is_marker(text):
            yield row, np.nan


def _levels(
    cells: NDArray[Any], name: str, codes: Codes, expected: ExpectedLevels, local_times: dict[str, str]
) -> Categorical:
    """Each level is spelled as it would be in a file, so that the model suits files too."""
    present = np.array([not is_missing(cell) for cell in cells], dtype=bool)
    as_dates = (lambda _: local_times) if local_times else None
    levels = LevelCollector(file := as_file(), name, codes, expected, typed=True, as_dates=as_dates)
    if cells.dtype.kind == "f" and cells.dtype.itemsize in (4, 8):
        levels.add(numbers=pl.Series(cells[present]))
    else:
        texts = [str(cell) if isinstance(cell, str) else level_name(str(cell)) for cell in cells[present]]
        levels.add(pl.Series(texts, dtype=pl.String))
    column, rows = levels.finish(), np.full(len(cells), -1)
    rows[present] = column.codes
    for warning in file.warnings:
        warnings.warn(in_python_terms(warning), stacklevel=2)
    if max(map(len, column.levels), default=0) > MAX_NAME_LENGTH:
        raise InputError(f"column {name!r} has a level of over {MAX_NAME_LENGTH} characters: shorten it")
    if expected.role == "feature" and expected.declared and (others := column.levels[len(expected.levels) :]):
        raise InputError(
            f"column {name!r} has {listing(list(map(repr, others)))}, which levels does not list"
        )
    return replace(column, codes=rows)
