"""This module makes a table of a SAS, SPSS or Stata file.

Its columns come named and typed, and may have value labels, formats for dates, and missing values of their
own.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from dnadmm.base.names import column_key, level_name, listing, tidy
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.file_formats.calendars import Conversion, conversion_for
from dnadmm.data.readers.file_formats.stat_packages import (
    DOUBLE_BYTES,
    SAS,
    SPSS,
    TRANSPORT,
    PackageReader,
    StatPackage,
    open_package,
)
from dnadmm.data.readers.file_formats.typed_columns import column_as_text, typed_table
from dnadmm.data.readers.table import CellTable
from dnadmm.data.readers.table_layout.layout import check_width
from dnadmm.study.formula.decimals import from_mainframe, untruncated

_TYPES = {"string": pl.String, "float": pl.Float32, "double": pl.Float64}


def read_statistical(file: File, package: StatPackage, for_digests: bool = False) -> CellTable:
    """Open the file as a table. With `for_digests`, cells are read as they were for the stored digests."""
    columns = _StoredColumns(file, open_package(file, package, for_digests), for_digests)
    periods = columns.periods()
    return replace(typed_table(file, columns.names, columns.read), periods=periods)


class _StoredColumns:
    """Reads the columns that are not hidden, and converts each as the file's metadata says."""

    def __init__(self, file: File, reader: PackageReader, for_digests: bool):
        self._reader = reader
        self._for_digests = for_digests
        options = {"user_missing": True} if reader.package is SPSS else {}
        _, metadata = reader.read(row_limit=1, **options)
        check_width(file, len(metadata.column_names))
        self._metadata = metadata
        self._keys = metadata.column_names  # by which the library knows the columns
        self._titles = [reader.decoded(key or "") for key in self._keys]
        self.names = {at: tidy(title) for at, title in enumerate(self._titles) if file.shows_column(title)}

        with_missing_codes = [at for at in self.names if self._keys[at] in metadata.missing_ranges]
        _report_missing(file, [self._titles[at] for at in with_missing_codes])
        self._labels = _labels_in_use(file, self._value_labels())
        # These are the display formats of the columns that are read as numbers.
        self._formats = {
            at: metadata.original_variable_types[self._keys[at]] or ""
            for at in self.names
            if self._stored_type(at) != "string" and self._titles[at] not in self._labels
        }
        self._from_mainframe = reader.columns_from_mainframe()

    def read(self, start: int, length: int) -> dict[int, pl.Series]:
        stored, _ = self._reader.read(row_offset=start, row_limit=length)
        return {
            at: self._converted(at, cells) for at, cells in enumerate(stored.values()) if at in self.names
        }

    def periods(self) -> dict[int, Callable[[list[str]], dict[str, str]]]:
        """Return, for each column that counts months or the like, a function from its counts to dates."""
        calendar = self._reader.package.calendar
        periods: dict[int, Callable[[list[str]], dict[str, str]]] = {}
        for at, display_format in self._formats.items():
            if conversion_for(display_format, calendar.dates):
                continue
            if conversion := conversion_for(display_format, calendar.periods):
                periods[at] = partial(_dates_of, conversion)
        return periods

    def _stored_type(self, at: int) -> str:
        return str(self._metadata.readstat_variable_types[self._keys[at]])

    def _value_labels(self) -> dict[str, dict[Any, str]]:
        """Return the label of each code, by the title of each column that has value labels."""
        decoded = self._reader.decoded
        labels = {}
        for at in self.names:
            meanings = self._metadata.variable_value_labels.get(self._keys[at])
            if meanings is not None:
                labels[self._titles[at]] = {decoded(code): decoded(label) for code, label in meanings.items()}
        return labels

    def _converted(self, at: int, values: list[Any]) -> pl.Series:
        """Turn the values that the library gave for a column into text, labels, dates or numbers."""
        dtype = _TYPES.get(self._stored_type(at), pl.Int64)
        if dtype is pl.String:
            values = _decoded(self._reader, values)
        if self._titles[at] in self._labels:
            return _labelled(values, self._labels[self._titles[at]])
        cells = pl.Series(values, dtype=dtype)
        if at not in self._formats:
            return cells
        calendar = self._reader.package.calendar
        conversions = calendar.for_digests if self._for_digests else calendar.dates
        if as_dates := conversion_for(self._formats[at], conversions):
            return as_dates(cells.cast(pl.Float64))
        return cells if self._for_digests else self._as_entered(at, cells)

    def _as_entered(self, at: int, numbers: pl.Series) -> pl.Series:
        """Restore the decimals that SAS stored in fewer bytes than a double, or in a mainframe's format."""
        if self._reader.package in (SAS, TRANSPORT):
            width = self._metadata.variable_storage_width[self._keys[at]]
            if width < DOUBLE_BYTES:
                return pl.Series(untruncated(numbers.to_numpy(), width), nan_to_null=True)
        if at in self._from_mainframe:
            return pl.Series(from_mainframe(numbers.to_numpy()), nan_to_null=True)
        return numbers


def _decoded(reader: PackageReader, cells: list[Any]) -> list[Any]:
    """Decode a column of text, each distinct cell only once."""
    texts = {cell: reader.decoded(cell) for cell in set(cells)}
    return [texts[cell] for cell in cells]


def _labelled(values: list[Any], labels: dict[Any, str]) -> pl.Series:
    """Replace codes by their labels. A code that has none is written as a level."""
    spelled = [value if value is None else labels.get(value, level_name(str(value))) for value in values]
    return pl.Series(spelled, dtype=pl.String)


def _dates_of(conversion: Conversion, counts: list[str]) -> dict[str, str]:
    """Return the first day of each period, as text, by the count that stands for it."""
    dates = column_as_text(conversion(pl.Series(counts, dtype=pl.String).cast(pl.Float64, strict=False)))
    return {count: date for count, date in zip(counts, dates, strict=True) if date}


def _report_missing(file: File, columns: list[str]) -> None:
    if columns:
        file.warn(
            f"the codes that it declares as missing in {listing([*map(quoted, columns)])} count as missing. "
            "A site that exported CSV needs them in --missing",
            note="the file's own codes for missing values were applied, which in CSV takes --missing",
        )


def _labels_in_use(file: File, labels: dict[str, dict[Any, str]]) -> dict[str, dict[Any, str]]:
    """Return the value labels of those columns that are to be read as their labels, and warn of the choice.

    Values are read as their codes, except in a column of which the study names only labels.
    """
    chosen = {}
    recoded = set(map(column_key, file.reading.recode))
    for name, meanings in labels.items():
        named = set(map(level_name, file.named_levels(name)))
        names_a_code = not named.isdisjoint(level_name(str(code)) for code in meanings)
        if column_key(name) in recoded or names_a_code:
            continue
        if not named.isdisjoint(map(level_name, meanings.values())):
            chosen[name] = meanings
    if chosen:
        file.warn(
            f"the study names value labels of {listing([*map(quoted, chosen)])}, so they stand for the codes",
            note="value labels that the study names were read in place of their codes",
        )
    if coded := [quoted(name) for name in labels if name not in chosen]:
        file.warn(
            f"{listing(coded)} have value labels, but are read as their codes. If other sites have the "
            "labels, name them with --levels, or give --recode",
            note="columns with value labels were read as their codes",
        )
    return chosen
