"""What an expression comes to in each row. True is 1 and false 0, and NaN is missing, as in R's logic."""

import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from dnadmm.arrays import Floats
from dnadmm.dataset import Categorical, Column, dense, missing_rows
from dnadmm.errors import InputError
from dnadmm.formula.tree import Call, Chain, Name, Node, Number, Prefix, Text, unwrapped
from dnadmm.names import is_numeral, level_name

DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?", re.ASCII)  # which sort as text does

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


_PREFIXES: dict[str, Callable[[Any], Any]] = {
    "-": np.negative,
    "+": np.positive,
    "!": lambda x: 1 - _truth(x),
}
_SIGNS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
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
    for spelling in (str, level_name):
        if any(found := [spelling(level) == spelling(text) for level in column.levels]):
            break
    return found


def _value(node: Node, columns: Mapping[str, Column]) -> Any:
    match node:
        case Number(value):
            return np.float64(value)
        case Name():
            return _numbers(node, columns[node.key])
        case Prefix(sign, (part,)):
            return _PREFIXES[sign](_value(part, columns))
        case Call("is.na", (Name(key),)):
            return np.bincount(missing_rows(columns[key]), minlength=len(columns[key])) * 1.0
        case Call(function, (part,)):
            return FUNCTIONS[function](_value(part, columns))
        case Chain(("%in%",), (left, right)):
            values = right.parts if isinstance(right, Call) and right.function in ("c", "") else (right,)
            if not isinstance(unwrapped(left), Name):  # once, or nesting would take exponential time
                found = _value(left, columns)
                return np.where(np.isnan(found), np.nan, np.isin(found, list(map(constant, values))))
            return reduce(_or, (_compare("==", left, value, columns) for value in values))
        case Chain((sign,), (left, right)) if sign in _COMPARISONS:
            return _compare(sign, left, right, columns)
    assert isinstance(node, Chain)
    total = _value(node.parts[0], columns)
    for sign, part in zip(node.signs, node.parts[1:], strict=True):
        total = _SIGNS[sign](total, _value(part, columns))
    return total


def _compare(sign: str, left: Node, right: Node, columns: Mapping[str, Column]) -> Any:
    sides, compare = (unwrapped(left), unwrapped(right)), _COMPARISONS[sign]
    one, other = (columns[side.key] if isinstance(side, Name) else None for side in sides)
    if isinstance(sides[0], Text):
        return _compare(sign.translate(str.maketrans("<>", "><")), right, left, columns)
    if isinstance(sides[1], Text):
        assert isinstance(one, Categorical)
        if sign in ("==", "!="):
            return _by_level(one, compare(has_level(one, sides[1].value), True))
        _refuse_levels(sides[0], one, DATE.fullmatch, "a date like 2020-12-31")
        return _by_level(one, compare(np.array(one.levels, dtype=str), level_name(sides[1].value)))
    if isinstance(one, Categorical) and isinstance(other, Categorical) and sign in ("==", "!="):
        same = {level: code for code, level in enumerate(other.levels)}
        values = _by_level(one, [same.get(level, -1) for level in one.levels])
        others = _by_level(other, range(len(other.levels)))
    else:
        values, others = _value(left, columns), _value(right, columns)
    return np.where(np.isnan(values) | np.isnan(others), np.nan, compare(values, others))


def _numbers(name: Name, column: Column) -> Floats:
    """A column that is read as levels for one use can be numbers for another."""
    if not isinstance(column, Categorical):
        return dense(column)
    known = {level: float(level) for level in filter(is_numeral, column.levels)} | {"false": 0.0, "true": 1.0}
    advice = f". If it is not a term, leave it out with --drop or `- {name}`; if it is, write factor({name})"
    _refuse_levels(name, column, known.__contains__, "a number", advice)
    return _by_level(column, [known.get(level, np.nan) for level in column.levels])


def _by_level(column: Categorical, values: Any) -> Floats:
    return np.array([*values, np.nan], dtype=float)[column.codes]


def _refuse_levels(
    name: Node, column: Categorical, fits: Callable[[str], object], kind: str, advice: str = ""
) -> None:
    for row in np.flatnonzero(_by_level(column, [not fits(level) for level in column.levels]) == 1)[:1]:
        raise RowError(
            int(row),
            f"{name} is {column.levels[column.codes[row]][:60]!r}, where the study needs {kind}{advice}",
            public=f"its column {name} has a value that is not {kind}, which the study needs",
        )
