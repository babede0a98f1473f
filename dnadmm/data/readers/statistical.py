"""The files of SAS, SPSS and Stata, whose columns come named and typed, with their own missing values."""

from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from dnadmm.base.names import column_key, level_name, listing, tidy
from dnadmm.data.readers.calendars import Conversion, conversion_for
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.layout import check_width
from dnadmm.data.readers.packages import SAS, SPSS, TRANSPORT, Package, Reader, open_package
from dnadmm.data.readers.table import Table
from dnadmm.data.readers.typed import as_text, typed_table
from dnadmm.study.formula.decimals import from_mainframe, untruncated

_TYPES = {"string": pl.String, "float": pl.Float32, "double": pl.Float64}
_DOUBLE_BYTES = 8


def read_statistical(file: File, package: Package, for_digests: bool = False) -> Table:
    reader, calendar = open_package(file, package, for_digests), package.calendar
    _, about = reader.read(row_limit=1, **({"user_missing": True} if package is SPSS else {}))
    check_width(file, len(about.column_names))
    keys = about.column_names  # by which the library knows the columns
    titles = [reader.decoded(key or "") for key in keys]
    names = {at: tidy(title) for at, title in enumerate(titles) if file.shows(title)}
    _report_missing(file, [titles[at] for at in names if keys[at] in about.missing_ranges])
    labelled = {
        titles[at]: {reader.decoded(code): reader.decoded(label) for code, label in meanings.items()}
        for at in names
        if (meanings := about.variable_value_labels.get(keys[at])) is not None
    }
    labels = _labels_in_use(file, labelled)
    formats = {
        at: about.original_variable_types[keys[at]] or ""
        for at in names
        if about.readstat_variable_types[keys[at]] != "string" and titles[at] not in labels
    }
    finer = reader.columns_from_mainframe()

    def column(at: int, values: list[Any]) -> pl.Series:
        kind = _TYPES.get(about.readstat_variable_types[keys[at]], pl.Int64)
        if kind is pl.String:
            values = _decoded(reader, values)
        if titles[at] in labels:
            return _labelled(values, labels[titles[at]])
        cells = pl.Series(values, dtype=kind)
        if at not in formats:
            return cells
        if as_dates := conversion_for(formats[at], calendar.digested if for_digests else calendar.dates):
            return as_dates(cells.cast(pl.Float64))
        if for_digests:
            return cells
        if package in (SAS, TRANSPORT) and (width := about.variable_storage_width[keys[at]]) < _DOUBLE_BYTES:
            return pl.Series(untruncated(cells.to_numpy(), width), nan_to_null=True)
        return pl.Series(from_mainframe(cells.to_numpy()), nan_to_null=True) if at in finer else cells

    def columns(start: int, length: int) -> dict[int, pl.Series]:
        stored, _ = reader.read(row_offset=start, row_limit=length)
        return {at: column(at, values) for at, values in enumerate(stored.values()) if at in names}

    periods = {
        at: partial(_dates_of, conversion)
        for at, shown in formats.items()
        if not conversion_for(shown, calendar.dates)
        and (conversion := conversion_for(shown, calendar.periods))
    }
    return replace(typed_table(file, names, columns), periods=periods)


def _decoded(reader: Reader, cells: list[Any]) -> list[Any]:
    texts = {cell: reader.decoded(cell) for cell in set(cells)}
    return [texts[cell] for cell in cells]


def _labelled(values: list[Any], labels: dict[Any, str]) -> pl.Series:
    spelled = [value if value is None else labels.get(value, level_name(str(value))) for value in values]
    return pl.Series(spelled, dtype=pl.String)


def _dates_of(conversion: Conversion, counts: list[str]) -> dict[str, str]:
    dates = as_text(conversion(pl.Series(counts, dtype=pl.String).cast(pl.Float64, strict=False)))
    return {count: date for count, date in zip(counts, dates, strict=True) if date}


def _report_missing(file: File, columns: list[str]) -> None:
    if columns:
        file.warn(
            f"the codes that it declares as missing in {listing([*map(quoted, columns)])} count as missing. "
            "A site that exported CSV needs them in --missing",
            note="the file's own codes for missing values were applied, which in CSV takes --missing",
        )


def _labels_in_use(file: File, labels: dict[str, dict[Any, str]]) -> dict[str, dict[Any, str]]:
    """Values are read as their codes, except in a column of which the study names only labels."""
    chosen, recoded = {}, set(map(column_key, file.reading.recode))
    for name, meanings in labels.items():
        levels = set(map(level_name, file.named_levels(name)))
        codes = {level_name(str(code)) for code in meanings}
        if (
            column_key(name) not in recoded
            and levels.isdisjoint(codes)
            and not levels.isdisjoint(map(level_name, meanings.values()))
        ):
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
