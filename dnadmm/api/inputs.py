"""An array, a sparse matrix or a data frame, read column by column."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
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

# Rows in memory say None or NaN for no value, so the text `NA` is a level. But a marker such as `.` or
# `#REF!` is left over from a file, and still counts as missing.
_AS_GIVEN = Codes(kept=frozenset(code for code in markers.MISSING if not markers.is_marker(code)))

_CATEGORICAL_DTYPES = ("CategoricalDtype", "Categorical", "Enum")  # of pandas and polars
_VALUES_FOR_ADVICE = 1000  # distinct values, from which to guess whether a column of text holds levels


class Inputs:
    """This gives one way to read X, whether it is an array, a sparse matrix, or a pandas or polars frame.

    In a column that it gives, a missing number is NaN and a missing level has the code −1. `names` has the
    columns' names if X is a frame and all of them are text, and is otherwise None.
    """

    def __init__(self, X: Any) -> None:
        # Frames are known by their attributes, so that pandas need not be installed.
        self._is_pandas = hasattr(X, "iloc")
        self._is_frame = (self._is_pandas or hasattr(X, "to_series")) and hasattr(X, "columns")
        if not self._is_frame:
            X = _checked_array(X)
        elif 0 in X.shape:
            raise InputError(f"X has shape {X.shape}: it needs at least one row and one column")
        self._is_sparse = bool(issparse(X))
        self._table: Any = X
        self.rows, self.width = map(int, X.shape)
        self.names: list[str] | None = None
        if self._is_frame and all(isinstance(name, str) for name in X.columns):
            self.names = list(X.columns)

    @cached_property
    def study_names(self) -> list[str]:
        """The names by which a study knows the columns: X's own, tidied, or else `x0`, `x1` and so on."""
        if self.names:
            return [tidy(name) for name in self.names]
        return [f"x{at}" for at in range(self.width)]

    def check_names_differ(self) -> None:
        """Refuse two columns whose names differ only in letter case, spacing or Unicode form."""
        self.positions(self.names or [])

    def positions(self, wanted: Sequence[str]) -> list[int]:
        """Find the one column with each of these names, whatever its letter case, spacing or Unicode form."""
        names = self.names or []
        by_key: dict[str, list[int]] = {}
        for at, name in enumerate(names):
            by_key.setdefault(column_key(name), []).append(at)
        if lacking := [repr(name) for name in wanted if column_key(name) not in by_key]:
            raise InputError(f"X has no column {listing(lacking)}: its columns are {listing(names)}")
        positions = []
        for name in wanted:
            matches = by_key[column_key(name)]
            if len(matches) > 1:
                both = " and ".join(repr(names[at]) for at in matches[:2])
                raise InputError(f"the columns {both} of X count as the same name: rename one")
            positions.append(matches[0])
        return positions

    def typed_categorical(self) -> list[int]:
        """Return the positions of the columns whose type says that they hold levels."""
        if not self._is_frame:
            return []
        dtypes = self._table.dtypes
        return [at for at, dtype in enumerate(dtypes) if type(dtype).__name__ in _CATEGORICAL_DTYPES]

    def column(self, at: int, name: str, expected: ExpectedLevels | None, codes: Codes = _AS_GIVEN) -> Column:
        """Read the column at this position: as levels if any are `expected`, and otherwise as numbers.

        `codes` says which values are missing or are to be recoded, and `name` is for messages.
        """
        if expected:
            return _read_levels(self._cells(at), name, codes, expected, self._local_times(at))
        if self._is_sparse and not codes.recode:
            table = self._table
            stored = slice(table.indptr[at], table.indptr[at + 1])
            rows = table.indices[stored].astype(np.intp)
            return Sparse(self.rows, rows, _read_numbers(table.data[stored], name, codes))
        return _read_numbers(self._cells(at), name, codes)

    def _series(self, at: int) -> Any:
        return self._table.iloc[:, at] if self._is_pandas else self._table.to_series(at)

    def _cells(self, at: int) -> NDArray[Any]:
        """Return a column's values as a dense array, shape (rows,), of whatever type they have."""
        if self._is_sparse:
            return np.asarray(self._table[:, [at]].toarray().ravel())
        if not self._is_frame:
            return np.asarray(self._table[:, at])
        series = self._series(at)
        if not self._is_pandas:
            return np.asarray(series)
        # Times with a zone would come as objects, and not be recognised as times.
        holds_times = series.dtype.kind == "M"
        cells = np.asarray(series, dtype="datetime64[us]" if holds_times else None)
        if cells.dtype == object:  # pandas has several kinds of missing value, which all become None
            return np.where(series.isna(), np.array(None), cells)
        return cells

    def _local_times(self, at: int) -> dict[str, str]:
        """Map each time in UTC to the same time in its own zone. This is empty unless the column has a zone.

        `_cells` gives such times in UTC, but as in a file, they count by the clock of their own zone.
        """
        if not self._is_frame:
            return {}
        series = self._series(at)
        if not (getattr(series.dtype, "tz", None) or getattr(series.dtype, "time_zone", None)):
            return {}
        times = zip(self._cells(at), series.to_list(), strict=True)
        return {level_name(str(utc)): level_name(str(local)) for utc, local in times if not is_missing(utc)}


def is_missing(cell: object) -> bool:
    """Say whether a value is None, NaN, NaT or the NA of pandas."""
    try:
        return cell is None or bool(cell != cell)
    except TypeError:  # the NA of pandas has no truth value
        return True


def check_complete(column: Column, name: str, among: NDArray[Any] | None = None) -> None:
    """Refuse a missing value. If `among` is given, only the rows in which it is not zero are checked."""
    missing = missing_rows(column)
    if among is not None:
        missing = missing[among[missing] != 0]
    if len(missing):
        raise InputError(
            f"X has a missing value (NaN) in column {name!r}, in {len(missing):,} of its rows, the first at "
            f"position {missing[0]}: drop or impute them"
        )


def placeholder_file() -> File:
    """Make a file named X, for the readers' functions that need one for their errors and warnings."""
    return File(Path("X"), Reading(), ())


def _checked_array(X: Any) -> Any:
    """Return X as an array of two dimensions, or as a sparse matrix by columns with no repeated entries."""
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":
        X = np.array(X, dtype=object)  # or NaN beside text would become the text "nan"
    X = check_array(X, accept_sparse="csc", dtype=None, ensure_all_finite=False, input_name="X")
    is_sparse = bool(issparse(X))
    if is_sparse and not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def _read_numbers(cells: NDArray[Any], name: str, codes: Codes) -> Floats:
    """Convert a column's cells to floats, with NaN for a missing value."""
    if cells.dtype.kind in "cmM":  # complex numbers, durations and times
        raise InputError(f"column {name!r} holds {cells.dtype}: turn it into real numbers, or leave it out")
    check_recoded_to_numbers(placeholder_file(), name, codes)

    # Text that is a code cannot be converted, so it is blanked out and its number is put in afterwards.
    may_hold_text = cells.dtype.kind in "OUS"
    coded = dict(_coded_rows(cells, codes)) if may_hold_text else {}
    if coded:
        cells = cells.astype(object)
        cells[list(coded)] = np.nan
    try:
        numbers = codes.numbers(cells if cells.dtype.kind == "f" else np.asarray(cells, dtype=float))
    except TypeError as error:  # the kind of error that scikit-learn requires of a cell such as a dict
        raise TypeError(f"column {name!r} is not numbers: {error}") from None
    except ValueError as error:
        raise InputError(f"column {name!r} is not numbers ({error}): {_advice_on_text(cells)}") from None
    numbers[list(coded)] = list(coded.values())

    if (np.abs(numbers) > MAX_MAGNITUDE).any():
        raise InputError(f"column {name!r} has a value that is infinite or past {MAX_MAGNITUDE:g}")
    return numbers


def _advice_on_text(cells: NDArray[Any]) -> str:
    distinct = list(dict.fromkeys(str(cell).strip() for cell in cells if not is_missing(cell)))
    if holds_groups(distinct[:_VALUES_FOR_ADVICE]):
        return "name it in categorical"
    return "turn it into plain numbers"


def _coded_rows(cells: NDArray[Any], codes: Codes) -> Iterator[tuple[int, float]]:
    """Yield each row whose text is recoded or means a missing value, with the number that it stands for."""
    missing_words = set(codes.words)
    for row, cell in enumerate(cells):
        if not isinstance(cell, str):
            continue
        text = cell.strip()
        if text in codes.recode:
            yield row, codes.new_number(text)
        elif text in missing_words or markers.is_marker(text):
            yield row, np.nan


def _read_levels(
    cells: NDArray[Any], name: str, codes: Codes, expected: ExpectedLevels, local_times: dict[str, str]
) -> Categorical:
    """Convert a column's cells to levels, each spelled as in a file so that the model suits files too."""
    present = np.array([not is_missing(cell) for cell in cells], dtype=bool)
    file = placeholder_file()
    as_dates = (lambda _: local_times) if local_times else None
    collector = LevelCollector(file, name, codes, expected, typed=True, as_dates=as_dates)
    if cells.dtype.kind == "f" and cells.dtype.itemsize in (4, 8):  # the floats that polars has
        collector.add(numbers=pl.Series(cells[present]))
    else:
        texts = [str(cell) if isinstance(cell, str) else level_name(str(cell)) for cell in cells[present]]
        collector.add(pl.Series(texts, dtype=pl.String))
    column = collector.finish()
    for warning in file.warnings:
        warnings.warn(in_python_terms(warning), stacklevel=2)
    _check_levels(column.levels, name, expected)

    code_of_row = np.full(len(cells), -1)
    code_of_row[present] = column.codes
    return replace(column, codes=code_of_row)


def _check_levels(levels: Sequence[str], name: str, expected: ExpectedLevels) -> None:
    """Refuse a level that is too long, or a feature's level that is not among those declared for it."""
    if max(map(len, levels), default=0) > MAX_NAME_LENGTH:
        raise InputError(f"column {name!r} has a level of over {MAX_NAME_LENGTH} characters: shorten it")
    unlisted = [repr(level) for level in levels[len(expected.levels) :]]  # the expected ones come first
    if expected.role == "feature" and expected.declared and unlisted:
        raise InputError(f"column {name!r} has {listing(unlisted)}, which levels does not list")
