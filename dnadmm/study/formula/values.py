"""Compute an expression in each row. True is 1 and false 0, and NaN is missing, as in R's logic.

A comparison takes each number for the decimal that was typed, so that 5.7 is 5.7 in single precision too.
Other arithmetic takes numbers as they are stored.

A column of text or dates holds levels. A comparison is made once for each level, and each row then takes the
result of its level. Dates are compared as text, in their standard form.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical, Column, dense, missing_rows
from dnadmm.base.errors import InputError, public_error
from dnadmm.base.names import is_numeral, level_name
from dnadmm.study.formula.decimals import restore_decimals
from dnadmm.study.formula.tree import Call, Chain, Name, Number, Prefix, SyntaxNode, Text, unwrapped

DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?", re.ASCII)  # dates in this form sort as text does

_DATE_IN_OTHER_STYLE = re.compile(r"\d+([./-])\d+\1\d+|\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d", re.ASCII)
_DAY_LENGTH = len("2020-12-31")
_ZONE = re.compile(r"[+-]\d\d:\d\d$")
_SWAP_SIDES = str.maketrans("<>", "><")
_NEARLY_EQUAL = 1e-6  # only numbers whose relative difference is below this can stand for one decimal

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "": np.positive,
    "I": np.positive,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


class RowError(InputError):
    """This reports a fault in one row, by its index. The caller adds where that row came from."""

    def __init__(self, row: int, problem: str, public: str, column: str = "") -> None:
        super().__init__(problem, public)
        self.row = row
        self.column = column


def _truth(values: Any) -> Any:
    """Turn every number but zero into 1. Zero and NaN stay as they are."""
    return np.abs(np.sign(values))


def _and(one: Any, other: Any) -> Any:
    """Give false if either side is false, even if the other is missing."""
    return np.where((one == 0) | (other == 0), 0.0, _truth(one) * _truth(other))


def _or(one: Any, other: Any) -> Any:
    """Give true if either side is true, even if the other is missing."""
    return 1 - _and(1 - _truth(one), 1 - _truth(other))


def _subtract(one: Any, other: Any) -> Any:
    """Subtract, and give exactly zero for numbers that compare as equal.

    A logarithm or a root could otherwise make much of the error of single precision.
    """
    one, other = np.broadcast_arrays(one, other)
    difference = np.array(one - other)
    near = (difference != 0) & (np.abs(difference) < _NEARLY_EQUAL * np.abs(one))
    difference[near] = np.where(
        restore_decimals(one[near]) == restore_decimals(other[near]), 0.0, difference[near]
    )
    return difference


_PREFIXES: dict[str, Callable[[Any], Any]] = {
    "-": np.negative,
    "+": np.positive,
    "!": lambda x: 1 - _truth(x),
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": _subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "&": _and,
    "|": _or,
}


def evaluate(node: SyntaxNode, columns: Mapping[str, Column], rows: int) -> Floats:
    """Compute in each row a tree that `check_expression` has passed. The result need not be finite.

    `columns` holds the table's columns by key.
    """
    with np.errstate(all="ignore"):
        values: Floats = _value(node, columns) + np.zeros(rows)
    return values


def constant_value(node: SyntaxNode) -> float:
    """Compute an expression that names no column."""
    return float(evaluate(node, {}, 1)[0])


def matching_levels(column: Categorical, text: str) -> list[bool]:
    """Tell for each level whether the text names it.

    If a level is spelled exactly like the text, no other matches. Otherwise those of the same value do.
    """
    exact = [level == text for level in column.levels]
    if any(exact):
        return exact
    name = level_name(text)
    return [name in (level_name(level), column.standard.get(level)) for level in column.levels]


def _value(
    node: SyntaxNode, columns: Mapping[str, Column], convert: Callable[[Any], Any] = np.asarray
) -> Any:
    """Compute a node, as an array over the rows or as one number if it names no column.

    `convert` is applied to each number and each column before anything is computed from them.
    """
    match node:
        case Number(value):
            return convert(np.float64(value))
        case Name():
            return convert(_numbers(node, columns[node.key]))
        case Prefix(operator, (part,)):
            return _PREFIXES[operator](_value(part, columns, convert))
        case Call("is.na", (Name(key),)):
            return np.bincount(missing_rows(columns[key]), minlength=len(columns[key])) * 1.0
        case Call(function, (part,)):
            return FUNCTIONS[function](_value(part, columns, convert))
        case Chain(("%in%",), (left, right)):
            values = right.parts if isinstance(right, Call) and right.function in ("c", "") else (right,)
            return _is_in(left, values, columns)
        case Chain((operator,), (left, right)) if operator in _COMPARISONS:
            return _compare(operator, left, right, columns)
    assert isinstance(node, Chain)
    total = _value(node.parts[0], columns, convert)
    for operator, part in zip(node.operators, node.parts[1:], strict=True):
        total = _OPERATORS[operator](total, _value(part, columns, convert))
    return total


def _is_in(left: SyntaxNode, values: Sequence[SyntaxNode], columns: Mapping[str, Column]) -> Any:
    """Compute `left %in% values`.

    The left side is computed once for all the numbers, or nesting would take exponential time.
    """
    matches = [_compare("==", left, value, columns) for value in values if isinstance(value, Text)]
    numbers = [_value(value, columns, restore_decimals) for value in values if not isinstance(value, Text)]
    if numbers:
        found = _value(left, columns, restore_decimals)
        matches.append(np.where(np.isnan(found), np.nan, np.isin(found, numbers)))
    return reduce(_or, matches)


def _compare(operator: str, left: SyntaxNode, right: SyntaxNode, columns: Mapping[str, Column]) -> Any:
    """Compare a column with a text, two columns by their levels, or else two sides as numbers."""
    left, right = unwrapped(left), unwrapped(right)
    if isinstance(left, Text):
        return _compare(operator.translate(_SWAP_SIDES), right, left, columns)
    one = columns[left.key] if isinstance(left, Name) else None
    other = columns[right.key] if isinstance(right, Name) else None
    if isinstance(right, Text):
        assert isinstance(one, Categorical)
        return _compare_with_text(operator, left, one, right.value)
    if isinstance(one, Categorical) and isinstance(other, Categorical):
        if holds_dates(other):
            _check_dates_are_clear(left, one)
        if holds_dates(one):
            _check_dates_are_clear(right, other)
        # Any levels can be equal or not, but only dates have an order.
        if operator in ("==", "!=") or all(map(DATE.fullmatch, one.standard_levels + other.standard_levels)):
            return _compare_numbers(operator, *_level_ranks(one, other))
    return _compare_numbers(
        operator, _value(left, columns, restore_decimals), _value(right, columns, restore_decimals)
    )


def _compare_numbers(operator: str, left: Any, right: Any) -> Any:
    """Compare numbers. The result is missing where either side is."""
    return np.where(np.isnan(left) | np.isnan(right), np.nan, _COMPARISONS[operator](left, right))


def _compare_with_text(operator: str, name: SyntaxNode, column: Categorical, text: str) -> Floats:
    if DATE.fullmatch(text):
        return _compare_with_date(operator, name, column, text)
    _check_not_a_date(name, column, text)
    return _per_row(column, _COMPARISONS[operator](matching_levels(column, text), True))


def holds_dates(column: Categorical) -> bool:
    return any(map(DATE.fullmatch, column.standard_levels))


def _check_dates_are_clear(name: SyntaxNode, column: Categorical) -> None:
    """Raise a `RowError` at the first row that is no date, if the reader was unsure of the column's dates."""
    if not column.date_doubt:
        return
    rows = _rejected_rows(column, DATE.fullmatch)
    if len(rows):
        public = f"the dates in its column {name} are in doubt, and may need --date-format"
        raise RowError(int(rows[0]), f"in {name}, {column.date_doubt}", public)


def _check_not_a_date(name: SyntaxNode, column: Categorical, text: str) -> None:
    """Refuse to compare a column of dates with a date that is not in the standard form.

    A date in the style of another site's file would match there, and silently never here.
    """
    if (
        _DATE_IN_OTHER_STYLE.match(text)
        and text not in column.levels
        and any(map(DATE.fullmatch, column.levels))
    ):
        raise public_error(f"the study compares {name} with {text!r}: write a date like '2020-12-31'")


def _compare_with_date(operator: str, name: SyntaxNode, column: Categorical, text: str) -> Floats:
    """Compare a column with the date in `text`. If either has no time of day, whole days are compared.

    A word among dates, such as `ongoing`, is unequal to every date, but has no place in their order.
    """
    _check_dates_are_clear(name, column)
    if operator not in ("==", "!="):
        advice = ". If it is one, say how it is written with --date-format, such as %Y%m%d"
        _check_levels(name, column, DATE.fullmatch, "a date like 2020-12-31", advice)
    levels = column.standard_levels
    by_day = len(text) == _DAY_LENGTH or _are_days(levels)
    zoned = _ZONE.search(level_name(text)) is not None
    moments = np.array([_comparable_date(level, by_day, zoned) for level in levels], dtype=str)
    return _per_row(column, _COMPARISONS[operator](moments, _comparable_date(text, by_day, zoned)))


def _level_ranks(one: Categorical, other: Categorical) -> tuple[Floats, Floats]:
    """Give each row of two columns a number that compares as its level does, on one scale for both."""
    sides = [one.standard_levels, other.standard_levels]
    if one.date_doubt or other.date_doubt:
        sides = [one.levels, other.levels]
    elif holds_dates(one) and holds_dates(other):
        by_day = any(map(_are_days, sides))
        sides = [tuple(_comparable_date(level, by_day, zoned=True) for level in side) for side in sides]
    rank = {level: number for number, level in enumerate(sorted({*sides[0], *sides[1]}))}
    return _per_row(one, map(rank.get, sides[0])), _per_row(other, map(rank.get, sides[1]))


def _are_days(levels: Iterable[str]) -> bool:
    """Tell whether no date has a time. Among dates that have one, a date alone stands for midnight."""
    return all(len(level) == _DAY_LENGTH for level in filter(DATE.fullmatch, levels))


def _comparable_date(text: str, by_day: bool, zoned: bool) -> str:
    """Return the text that a date is compared by: its day, or else its time on the clock of its own zone.

    The zone itself is part of that text only if `zoned`. A text that is no date stays as it is.
    """
    if not DATE.fullmatch(text):
        return text
    if by_day:
        return text[:_DAY_LENGTH]
    return level_name(text) if zoned else _ZONE.sub("", level_name(text))


def _numbers(name: Name, column: Column) -> Floats:
    """Return a column as numbers. One that is read as levels for one use can be numbers for another."""
    if not isinstance(column, Categorical):
        return dense(column)
    known = {level: float(level) for level in filter(is_numeral, column.levels)} | {"false": 0.0, "true": 1.0}
    advice = f". If it is not a term, leave it out with --drop or `- {name}`; if it is, write factor({name})"
    _check_levels(name, replace(column, standard={}), known.__contains__, "a number", advice)
    return _per_row(column, [known.get(level, np.nan) for level in column.levels])


def _per_row(column: Categorical, values: Any) -> Floats:
    """Give each row the value of its level, or NaN if it has none. `values` has one entry for each level."""
    return np.array([*values, np.nan], dtype=float)[column.codes]


def _rejected_rows(column: Categorical, fits: Callable[[str], object]) -> NDArray[np.intp]:
    """Find the rows that have a level whose standard name fails the test `fits`."""
    return np.flatnonzero(_per_row(column, [not fits(level) for level in column.standard_levels]) == 1)


def _check_levels(
    name: SyntaxNode, column: Categorical, fits: Callable[[str], object], kind: str, advice: str = ""
) -> None:
    """Raise a `RowError` at the first row whose level fails `fits`. `kind` says what the study needs."""
    rows = _rejected_rows(column, fits)
    if len(rows):
        row = int(rows[0])
        raise RowError(
            row,
            f"{name} is {column.levels[column.codes[row]][:60]!r}, where the study needs {kind}{advice}",
            public=f"its column {name} has a value that is not {kind}, which the study needs",
        )
