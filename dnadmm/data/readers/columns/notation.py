"""This module parses numbers that are written with a decimal point or comma, and with any thousands marks."""

import re

import polars as pl

_GROUPING = " \u00a0\u202f\u2009'’"  # the spaces and apostrophes that may part thousands
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    """Return the pattern of a number with this decimal mark.

    Thousands marks count only between groups of three, so a date or a list is never a number.
    """
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_OTHER_MARK[mark]}{_GROUPING}][0-9]{{3}})+)"
    return rf"^[-+−]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+−]?[0-9]+)?$"


PATTERNS = {mark: _pattern(mark) for mark in _OTHER_MARK}
_NUMBER = re.compile("|".join(PATTERNS.values()))
_AMBIGUOUS_PER_VOTE = 5  # the most ambiguous cells that one clear cell can decide
_TRUTH = {"true": 1.0, "false": 0.0}


def is_number(cell: str) -> bool:
    """Tell whether the cell is a number with either decimal mark."""
    return _NUMBER.match(cell) is not None


def plain(cells: pl.Series, mark: str) -> pl.Series:
    """Respell numbers with a decimal point and no thousands marks. Other cells become null."""
    numbers = cells.set(~cells.str.contains(PATTERNS[mark]).fill_null(False), None)
    respelling = {**dict.fromkeys(_GROUPING + _OTHER_MARK[mark], ""), mark: ".", "−": "-"}
    return numbers.str.replace_many(respelling)


def parse(cells: pl.Series, mark: str) -> pl.Series:
    """Return the value of each trimmed cell, or null if it has none. True and false are 1 and 0."""
    # A cast reads most cells quickly. Where the mark is a comma, a point is spoiled so that the cast fails.
    castable = cells if mark == "." else cells.str.replace_many({",": ".", ".": "_"})
    values = castable.cast(pl.Float64, strict=False)
    failed = (values.is_null() & cells.is_not_null()).arg_true()
    if failed.is_empty():
        return values
    others = cells.gather(failed)
    truth = others.str.to_lowercase().replace_strict(_TRUTH, default=None, return_dtype=pl.Float64)
    return values.scatter(failed, plain(others, mark).cast(pl.Float64).fill_null(truth))


def decimal_mark(cells: pl.Series) -> str | None:
    """Return the mark that most cells call for, or None if they do not settle it.

    `1.5` and `1,234.5` call for a point, and `1.234` for neither.
    """
    marked = cells.filter(cells.str.contains("[.,]"))
    point, comma = (marked.str.contains(PATTERNS[mark]).sum() for mark in ".,")
    if point == comma:
        return None
    mark = "." if point > comma else ","
    # One slip of the finger must not multiply a whole column by a thousand.
    at_stake = marked.str.contains(ambiguous(_OTHER_MARK[mark])).sum()
    return mark if _AMBIGUOUS_PER_VOTE * abs(int(point) - int(comma)) >= int(at_stake) else None


def ambiguous(marks: str) -> str:
    """Return the pattern of a number in which one of these marks could be for decimals or for thousands."""
    return rf"^[-+−]?[1-9][0-9]{{0,2}}[{marks}][0-9]{{3}}$"
