"""This module reads dates that are written as text: `17.05.2021`, `5/17/2021 8:30 PM` or `17MAY2021`.

A column is judged as a whole. It holds dates if every cell with a digit is one. Which number is the day is
never guessed from the country or from the file's other columns: some cell must show it, or `--date-format`.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import date, datetime, time
from functools import cache
from typing import NamedTuple

from dnadmm.base.names import level_name
from dnadmm.data.readers.file import quoted
from dnadmm.study.column_options import missing_flag

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {form: number for number, name in enumerate(_MONTH_NAMES, 1) for form in (name, name[:3])}
_MONTHS["sept"] = 9
_USUAL_YEARS = range(1800, 2101)

_DIGIT = re.compile(r"\d")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?", re.ASCII)
_WITH_CLOCK = re.compile(
    r"(?P<day>.+?)(?:,? |[T:])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?: ?(?P<utc>Z|UTC|GMT)| ?(?P<hours>[+-]\d\d)(?::?(?P<minutes>\d\d))?)?",
    re.ASCII | re.IGNORECASE,
)
# With dots, `2021.1.3` and `1.2.10` are likelier to be versions, so these need their zeros or spaces.
_YEAR_FIRST = re.compile(
    r"(\d{4})(?:-(\d\d?)-(\d\d?)|/(\d\d?)/(\d\d?)|\.(\d\d)\.(\d\d)\.?|\. (\d\d?)\. (\d\d?)\.?"
    r"|[年년] ?(\d\d?)[月월] ?(\d\d?)[日일])",
    re.ASCII,
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/]|\. ?)(\d\d?)\2(\d{4})", re.ASCII)
_SHORT_YEAR = re.compile(r"(\d\d?)(/)(\d\d?)/(\d\d)|(\d\d)([-.])(\d\d)\6(\d\d)", re.ASCII)
_DAY_AND_NAME = re.compile(r"(\d\d?)([-/ ]?)([a-z]{3,9})\.?\2(\d{4}|\d\d)", re.ASCII | re.IGNORECASE)
_NAME_AND_DAY = re.compile(r"([a-z]{3,9})\.? (\d\d?),? (\d{4})", re.ASCII | re.IGNORECASE)
_CLOCK_DIRECTIVES = re.compile(r"[ ,:T]*%[HI].*")  # the time of day that ends a --date-format


@dataclass(frozen=True)
class Dates:
    """Holds the dates that a column's cells stand for. If there is a doubt, none is read as a date."""

    iso: dict[str, str] = field(default_factory=dict)  # by cell, if it is not written so already
    doubt: str = ""
    formatted: bool = False  # whether `--date-format` gave them


class _Day(NamedTuple):
    """Holds the day that a cell means in either order. Only two numbers before a year can mean two days."""

    day_first: date | None
    month_first: date | None
    layout: str  # as `--date-format` would give it, with the day before the month

    @property
    def has_order(self) -> bool:
        """Tell whether day and month are both numbers before the year, so that their order matters."""
        return self.layout.startswith("%d") and "%m" in self.layout


def read_dates(column: str, cells: Collection[str], date_format: str | None = None) -> Dates:
    """Read a column's cells as dates, if they are dates.

    `cells` are the column's distinct ones that have a value. Words among them, such as `ongoing`, stay.
    """
    candidates = [cell for cell in cells if not _ISO.fullmatch(cell) and _DIGIT.search(cell)]
    if date_format:
        mimics_iso = date_format.startswith("%Y-%d")  # then cells that look like ISO dates are not
        formatted = list(filter(_DIGIT.search, cells)) if mimics_iso else candidates
        if dates := _read_by_format(column, formatted, date_format):
            return dates

    parse_day = cache(_parse_day)  # many timestamps share a day
    days: dict[str, _Day] = {}
    times: dict[str, str] = {}
    for cell in candidates:
        written_day, times[cell] = _split_off_time(cell)
        if day := parse_day(written_day):
            days[cell] = day
    if not days or 2 * sum(map(_is_usual, days.values())) < len(candidates):
        return Dates()
    if stray := next((cell for cell in candidates if cell not in days), None):
        return Dates(
            doubt=f"{quoted(stray)} is no date, as the other cells are. {_how_to_correct(column, stray)}"
        )

    ordered = {cell: day for cell, day in days.items() if day.has_order}
    iso_cell = next(filter(_ISO.fullmatch, cells), None)
    if doubt := _find_doubt(days, ordered, iso_cell):
        return Dates(doubt=doubt)
    is_day_first = all(day.day_first for day in ordered.values())
    chosen = {cell: day.day_first if is_day_first else day.month_first for cell, day in days.items()}
    return Dates({cell: level_name(f"{chosen[cell]}{times[cell]}") for cell in candidates})


def _find_doubt(days: dict[str, _Day], ordered: dict[str, _Day], iso_cell: str | None) -> str:
    """Say why the cells do not settle what they mean, and what would. Return "" if they do.

    `ordered` are those of `days` in which the order of day and month matters. `iso_cell` is a cell of the
    column that is in ISO form, if there is one.
    """
    for cell, day in days.items():
        if day.layout.endswith("%y"):
            return (
                f"{quoted(cell)} does not say its century. Export years in full, or if all are from 1969 to "
                f"2068, give {_format_options(day)}"
            )
    if not ordered:
        return ""
    cell, day = next(iter(ordered.items()))
    unlike = iso_cell or next((other for other in days if days[other].layout != day.layout), None)
    if unlike:
        return (
            f"dates are written both as {quoted(cell)} and as {quoted(unlike)}. A spreadsheet that converts "
            "only some dates has often swapped their day and month: export them all in one way"
        )
    only_day_first = next((cell for cell, day in ordered.items() if not day.month_first), None)
    only_month_first = next((cell for cell, day in ordered.items() if not day.day_first), None)
    if only_day_first and only_month_first:
        return (
            f"{quoted(only_day_first)} has the day first, and {quoted(only_month_first)} the month: "
            "export all dates in one way"
        )
    if only_month_first and "." in day.layout:  # no country writes dates so, but versions look like it
        flag = f"--date-format '{_swap_day_and_month(day.layout)}'"
        return f"{quoted(only_month_first)} is a date only if the month is first. If it is, give {flag}"
    ambiguous = next((cell for cell, day in ordered.items() if day.day_first != day.month_first), None)
    if ambiguous and not (only_day_first or only_month_first):
        options = _format_options(day)
        return f"no cell shows whether {quoted(ambiguous)} has the day or the month first: give {options}"
    return ""


def _format_options(day: _Day) -> str:
    """List the values of --date-format that such a cell could need."""
    layouts = [day.layout, _swap_day_and_month(day.layout)] if day.has_order else [day.layout]
    if day.has_order and day.layout.endswith("%y"):
        layouts.append(day.layout.translate(str.maketrans("dy", "yd")))
    return " or ".join(f"--date-format '{layout}'" for layout in layouts)


def _swap_day_and_month(layout: str) -> str:
    return layout.translate(str.maketrans("dm", "md"))


def _how_to_correct(column: str, cell: str) -> str:
    return f"Correct it, or give {missing_flag(column, cell[:60])} if it stands for no value"


def _is_usual(day: _Day) -> bool:
    """Tell whether a date is plausible: it is in a usual year, or is the first or last day of any year.

    Registries write such a day, as 31.12.9999, for a time that has no end.
    """
    found = day.day_first or day.month_first
    return found is not None and (
        found.year in _USUAL_YEARS or (found.day, found.month) in ((1, 1), (31, 12))
    )


def _parse_day(text: str) -> _Day | None:
    """Return the days that the text could mean, or None if it is no day in any order."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, match.groups())
        only = _date(year, int(month), day)
        found = _Day(only, only, "%Y-%m-%d")
    elif match := _YEAR_LAST.fullmatch(text) or _SHORT_YEAR.fullmatch(text):
        first, mark, second, year = filter(None, match.groups())
        layout = mark.join(["%d", "%m", "%Y" if len(year) == 4 else "%y"])
        found = _Day(_date(year, int(second), first), _date(year, int(first), second), layout)
    elif match := _DAY_AND_NAME.fullmatch(text):
        day, mark, name, year = match.groups()
        named = _date(year, _MONTHS.get(name.lower(), 0), day)
        layout = mark.join(["%d", "%b" if len(name) == 3 else "%B", "%Y" if len(year) == 4 else "%y"])
        found = _Day(named, named, layout)
    elif match := _NAME_AND_DAY.fullmatch(text):
        name, day, year = match.groups()
        named = _date(year, _MONTHS.get(name.lower(), 0), day)
        found = _Day(named, named, "%b %d, %Y")
    else:
        return None
    return found if found.day_first or found.month_first else None


def _date(year: str, month: int, day: str) -> date | None:
    """Return the date, or None if there is no such day.

    A year of two digits is given some century, only to see whether the cell can be a date.
    """
    try:
        return date(int(year) + (2000 if len(year) == 2 else 0), month, int(day))
    except ValueError:
        return None


def _split_off_time(cell: str) -> tuple[str, str]:
    """Return the cell's day as it is written, and any time of day as ISO writes it after a day."""
    if not (match := _WITH_CLOCK.fullmatch(cell)):
        return cell, ""
    hour = int(match["hour"])
    second = match["second"] or "00"
    if match["half"]:  # a.m. or p.m.
        if not 1 <= hour <= 12:
            return cell, ""
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    try:
        clock = time(hour, int(match["minute"]), int(second)).isoformat()
    except ValueError:
        return cell, ""
    fraction = f".{match['part']}" if match["part"] else ""
    zone = f"{match['hours']}:{match['minutes'] or '00'}" if match["hours"] else ""
    return match["day"], f" {clock}{fraction}{'Z' if match['utc'] else zone}"


def _read_by_format(column: str, cells: Collection[str], date_format: str) -> Dates | None:
    """Read the cells by --date-format, or return None if that format is not meant for this column.

    A file may have codes, and dates of other kinds, beside the dates that the format is for.
    """
    parse_whole = _parser(date_format)
    parse_day = cache(_parser(_CLOCK_DIRECTIVES.sub("", date_format)))
    iso = {}
    for cell in cells:
        text, clock = _split_off_time(cell)
        if day := parse_day(text):
            iso[cell] = level_name(f"{day.date()}{clock}")
        elif _CLOCK_DIRECTIVES.search(date_format) and (moment := parse_whole(cell)):
            iso[cell] = level_name(moment.isoformat())
    if len(iso) == len(cells):
        return Dates(iso, formatted=bool(iso))
    stray = next(cell for cell in cells if cell not in iso)
    if 2 * len(iso) < len(cells) and not any(_parse_day(_split_off_time(cell)[0]) for cell in iso):
        return None
    return Dates(
        doubt=f"{quoted(stray)} does not fit --date-format {date_format!r}. {_how_to_correct(column, stray)}"
    )


def _parser(date_format: str) -> Callable[[str], datetime | None]:
    """Return a function that parses a text by the format, and returns None if it does not fit.

    With nothing between its numbers a date needs all its zeros, or 2021111 could be either of two.
    """
    has_no_separators = re.search(r"%[dmYyj]%[dmYyj]", date_format) is not None

    def parse(text: str) -> datetime | None:
        try:
            moment = datetime.strptime(text, date_format)
        except ValueError:
            return None
        return None if has_no_separators and len(text) < len(moment.strftime(date_format)) else moment

    return parse
