"""What an expression comes to in each row. True is 1 and false 0, and NaN is missing, as in R's logic.

A comparison takes each number for the decimal that was typed, so that 5.7 is 5.7 in single precision too.
Other arithmetic takes numbers as they are stored.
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
from dnadmm.study.formula.decimals import as_typed
from dnadmm.study.formula.tree import Call, Chain, Name, Node, Number, Prefix, Text, unwrapped

DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?", re.ASCII)  # which sort as text does

_DATE_IN_OTHER_STYLE = re.compile(r"\d+([./-])\d+\1\d+|\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d", re.ASCII)
_DAY_LENGTH = len("2020-12-31")
_ZONE = re.compile(r"[+-]\d\d:\d\d$")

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
    """The caller knows where the row came from, and adds that."""

    def __init__(self, row: int, problem: str, public: str, column: str = "") -> None:
        super().__init__(problem, public)
        self.row, self.column = row, column


def _truth(values: Any) -> Any:
    return np.abs(np.sign(values))


def _and(one: Any, other: Any) -> Any:
    return np.where((one == 0) | (other == 0), 0.0, _truth(one) * _truth(other))


def _or(one: Any, other: Any) -> Any:
    return 1 - _and(1 - _truth(one), 1 - _truth(other))


def _subtract(one: Any, other: Any) -> Any:
    """Numbers that compare as equal leave nothing, of which a logarithm or a root could make much."""
    one, other = np.broadcast_arrays(one, other)
    difference = np.array(one - other)
    near = (difference != 0) & (np.abs(difference) < 1e-6 * np.abs(one))
    difference[near] = np.where(as_typed(one[near]) == as_typed(other[near]), 0.0, difference[near])
    return difference


_PREFIXES: dict[str, Callable[[Any], Any]] = {
    "-": np.negative,
    "+": np.positive,
    "!": lambda x: 1 - _truth(x),
}
_SIGNS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": _subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "&": _and,
    "|": _or,
}


def evaluate(node: Node, columns: Mapping[str, Column], rows: int) -> Floats:
    """Of a tree that `expressions.check` has passed. `columns` are by key. The result may not be finite."""
    with np.errstate(all="ignore"):
        values: Floats = _value(node, columns) + np.zeros(rows)
    return values


def constant(node: Node) -> float:
    return float(evaluate(node, {}, 1)[0])


def has_level(column: Categorical, text: str) -> list[bool]:
    """For each level, whether the text names it. One that is spelled so outranks one of the same value."""
    if any(found := [level == text for level in column.levels]):
        return found
    name = level_name(text)
    return [name in (level_name(level), column.standard.get(level)) for level in column.levels]


def _value(node: Node, columns: Mapping[str, Column], taken: Callable[[Any], Any] = np.asarray) -> Any:
    """`taken` is applied to each number and each column before anything is computed of them."""
    match node:
        case Number(value):
            return taken(np.float64(value))
        case Name():
            return taken(_numbers(node, columns[node.key]))
        case Prefix(sign, (part,)):
            return _PREFIXES[sign](_value(part, columns, taken))
        case Call("is.na", (Name(key),)):
            return np.bincount(missing_rows(columns[key]), minlength=len(columns[key])) * 1.0
        case Call(function, (part,)):
            return FUNCTIONS[function](_value(part, columns, taken))
        case Chain(("%in%",), (left, right)):
            values = right.parts if isinstance(right, Call) and right.function in ("c", "") else (right,)
            return _among(left, values, columns)
        case Chain((sign,), (left, right)) if sign in _COMPARISONS:
            return _compare(sign, left, right, columns)
    assert isinstance(node, Chain)
    total = _value(node.parts[0], columns, taken)
    for sign, part in zip(node.signs, node.parts[1:], strict=True):
        total = _SIGNS[sign](total, _value(part, columns, taken))
    return total


def _among(left: Node, values: Sequence[Node], columns: Mapping[str, Column]) -> Any:
    """The left side is computed once for all numbers, or nesting would take exponential time."""
    matches = [_compare("==", left, value, columns) for value in values if isinstance(value, Text)]
    if numbers := [_value(value, columns, as_typed) for value in values if not isinstance(value, Text)]:
        found = _value(left, columns, as_typed)
        matches.append(np.where(np.isnan(found), np.nan, np.isin(found, numbers)))
    return reduce(_or, matches)


def _compare(sign: str, left: Node, right: Node, columns: Mapping[str, Column]) -> Any:
    sides, compare = (unwrapped(left), unwrapped(right)), _COMPARISONS[sign]
    one, other = (columns[side.key] if isinstance(side, Name) else None for side in sides)
    if isinstance(sides[0], Text):
        return _compare(sign.translate(str.maketrans("<>", "><")), right, left, columns)
    if isinstance(sides[1], Text):
        assert isinstance(one, Categorical)
        if DATE.fullmatch(sides[1].value):
            return _compare_with_date(sign, sides[0], one, sides[1].value)
        _check_not_a_date(sides[0], one, sides[1].value)
        return _by_level(one, compare(has_level(one, sides[1].value), True))
    if isinstance(one, Categorical) and isinstance(other, Categorical):
        if holds_dates(other):
            _check_no_doubt(sides[0], one)
        if holds_dates(one):
            _check_no_doubt(sides[1], other)
    if (
        isinstance(one, Categorical)
        and isinstance(other, Categorical)
        and (sign in ("==", "!=") or all(map(DATE.fullmatch, one.standard_levels + other.standard_levels)))
    ):
        values, others = _ranks(one, other)
    else:
        values, others = _value(left, columns, as_typed), _value(right, columns, as_typed)
    return np.where(np.isnan(values) | np.isnan(others), np.nan, compare(values, others))


def holds_dates(column: Categorical) -> bool:
    return any(map(DATE.fullmatch, column.standard_levels))


def _check_no_doubt(name: Node, column: Categorical) -> None:
    if column.date_doubt:
        for row in _unfit_rows(column, DATE.fullmatch)[:1]:
            public = f"the dates in its column {name} are in doubt, and may need --date-format"
            raise RowError(int(row), f"in {name}, {column.date_doubt}", public)


def _check_not_a_date(name: Node, column: Categorical, text: str) -> None:
    """A date in the style of another site's file would match there, and silently never here."""
    if (
        _DATE_IN_OTHER_STYLE.match(text)
        and text not in column.levels
        and any(map(DATE.fullmatch, column.levels))
    ):
        raise public_error(f"the study compares {name} with {text!r}: write a date like '2020-12-31'")


def _compare_with_date(sign: str, name: Node, column: Categorical, text: str) -> Floats:
    """A word among dates, such as `ongoing`, is unequal to every date, but has no place in their order."""
    _check_no_doubt(name, column)
    if sign not in ("==", "!="):
        advice = ". If it is one, say how it is written with --date-format, such as %Y%m%d"
        _refuse_levels(name, column, DATE.fullmatch, "a date like 2020-12-31", advice)
    levels = column.standard_levels
    by_day = len(text) == _DAY_LENGTH or _are_days(levels)
    zoned = _ZONE.search(level_name(text)) is not None
    moments = np.array([_moment(level, by_day, zoned) for level in levels], dtype=str)
    return _by_level(column, _COMPARISONS[sign](moments, _moment(text, by_day, zoned)))


def _ranks(one: Categorical, other: Categorical) -> tuple[Floats, Floats]:
    """For each row of the two, a number that compares as its level does."""
    sides = [one.standard_levels, other.standard_levels]
    if one.date_doubt or other.date_doubt:
        sides = [one.levels, other.levels]
    elif holds_dates(one) and holds_dates(other):
        by_day = any(map(_are_days, sides))
        sides = [tuple(_moment(level, by_day, zoned=True) for level in side) for side in sides]
    rank = {level: at for at, level in enumerate(sorted({*sides[0], *sides[1]}))}
    return _by_level(one, map(rank.get, sides[0])), _by_level(other, map(rank.get, sides[1]))


def _are_days(levels: Iterable[str]) -> bool:
    """Whether no date has a time. Among others that have one, a date alone is a timestamp at midnight."""
    return all(len(level) == _DAY_LENGTH for level in filter(DATE.fullmatch, levels))


def _moment(text: str, by_day: bool, zoned: bool) -> str:
    """What a date is compared by: its day, or its time on the clock of its own zone."""
    if not DATE.fullmatch(text):
        return text
    if by_day:
        return text[:_DAY_LENGTH]
    return level_name(text) if zoned else _ZONE.sub("", level_name(text))


def _numbers(name: Name, column: Column) -> Floats:
    """A column that is read as levels for one use can be numbers for another."""
    if not isinstance(column, Categorical):
        return dense(column)
    known = {level: float(level) for level in filter(is_numeral, column.levels)} | {"false": 0.0, "true": 1.0}
    advice = f". If it is not a term, leave it out with --drop or `- {name}`; if it is, write factor({name})"
    _refuse_levels(name, replace(column, standard={}), known.__contains__, "a number", advice)
    return _by_level(column, [known.get(level, np.nan) for level in column.levels])


def _by_level(column: Categorical, values: Any) -> Floats:
    return np.array([*values, np.nan], dtype=float)[column.codes]


def _unfit_rows(column: Categorical, fits: Callable[[str], object]) -> NDArray[np.intp]:
    return np.flatnonzero(_by_level(column, [not fits(level) for level in column.standard_levels]) == 1)


def _refuse_levels(
    name: Node, column: Categorical, fits: Callable[[str], object], kind: str, advice: str = ""
) -> None:
    for row in _unfit_rows(column, fits)[:1]:
        raise RowError(
            int(row),
            f"{name} is {column.levels[column.codes[row]][:60]!r}, where the study needs {kind}{advice}",
            public=f"its column {name} has a value that is not {kind}, which the study needs",
        )
