"""Check that a formula or a filter holds only the arithmetic and the conditions that are offered."""

import difflib
from collections.abc import Iterator
from itertools import product

from dnadmm.base.limits import MAX_MAGNITUDE, MAX_POWER
from dnadmm.study.formula.parser import COMPARISONS
from dnadmm.study.formula.tree import (
    Call,
    Chain,
    Dot,
    FormulaError,
    Name,
    Prefix,
    SyntaxNode,
    Text,
    columns_in,
    unwrapped,
    walk,
)
from dnadmm.study.formula.values import DATE, FUNCTIONS, constant_value

_DIFFERS_BY_SITE = "would give each site other columns under the same names"
# R or patsy has these functions, but an expression here may not use them.
_ADVICE_BY_FUNCTION = {
    "poly": f"poly() {_DIFFERS_BY_SITE}: write x + I(x^2)",
    "scale": f"scale() {_DIFFERS_BY_SITE}: give the figures, as in I((x - 50)/10)",
    **dict.fromkeys(
        ("mean", "median", "sd", "min", "max"), f"a figure from the rows {_DIFFERS_BY_SITE}: write it out"
    ),
    **dict.fromkeys(("bs", "rcs", "s", "cr"), "write a spline as ns(x, knots = c(…), Boundary.knots = c(…))"),
    "cut": "write a step for each limit, as in I(x >= 40) + I(x >= 60)",
    "ifelse": "a condition counts as 1 or 0, so multiply by it, as in I(x * (x > 0))",
    "relevel": "write factor(x), and put the reference first in --levels x=B,A,C",
    "C": "write factor(x)",
    "Q": "put the name in backquotes",
    "ln": "write log()",
    "c": "c() lists values after %in%, or a spline's knots",
    **{name: f"{name}() can only be the whole response" for name in ("cbind", "Surv")},
    "strata": "strata() is a term of its own, with no options: add it with +",
    "cluster": "name the column with --cluster",
    **dict.fromkeys(("frailty", "tt"), "frailties and time transforms are not offered"),
    **{name: f"{name}() is a term or part of one, and cannot be computed with" for name in ("factor", "ns")},
    "offset": "offset() is a term of its own: add it with +",
}
_ADVICE_ON_EXTRA_ARGUMENTS = {
    "log": ". For another base, write log2(), log10() or I(log(x)/log(3))",
    "factor": ". To order its levels, give --levels x=B,A,C",
}


def check_expression(node: SyntaxNode, may_test_missing: bool = False) -> None:
    """Raise a `FormulaError` unless the node gives a number or a truth value for each row.

    Only a filter `may_test_missing` with `is.na()`.
    """
    if isinstance(node, Text):
        raise FormulaError(
            node.position,
            f"text can only be compared with a column. For a column, write {Name.of(node.value)}",
        )
    if isinstance(node, Dot):
        raise FormulaError(node.position, ". stands for terms, and cannot be computed with")
    if isinstance(node, Prefix | Chain | Call):
        for part in _numeric_operands(node, may_test_missing):
            check_expression(part, may_test_missing)
        if not columns_in(node) and not abs(constant_value(node)) <= MAX_MAGNITUDE:
            raise FormulaError(node.position, f"this has no finite value, or one past {MAX_MAGNITUDE:g}")


def is_condition(node: SyntaxNode) -> bool:
    """Tell whether the node gives true or false, as a comparison, a logical operator or `is.na()` does."""
    match unwrapped(node):
        case Chain(operators):
            return operators[-1] in (*COMPARISONS, "&", "|", "%in%")
        case Prefix("!") | Call("is.na"):
            return True
    return False


def compared_with_text(node: SyntaxNode) -> Iterator[tuple[Name, str]]:
    """Yield each column that is compared with a text, and that text. Such a column is read as levels."""
    for part in walk(node):
        if not (isinstance(part, Chain) and is_condition(part)) or part.operators[0] in ("&", "|"):
            continue
        sides = [unwrapped(side) for side in part.parts]
        members = sides[-1].parts if isinstance(sides[-1], Call) and part.operators[0] == "%in%" else ()
        texts = [side.value for side in (*sides, *members) if isinstance(side, Text)]
        columns = [side for side in sides if isinstance(side, Name)]
        yield from product(columns, texts)


def listed_values(node: SyntaxNode) -> tuple[SyntaxNode, ...]:
    """Return the values in `c(…)`, or one value by itself, and check that each is a constant or a text."""
    values: tuple[SyntaxNode, ...] = (node,)
    if isinstance(node, Call) and node.function in ("c", "") and not node.keywords:
        values = node.parts
    for value in values:
        if not isinstance(value, Text):
            check_expression(value)
        if columns_in(value):
            raise FormulaError(
                value.position, "list numbers or quoted text here, as in c(1, 2) or c('a', 'b')"
            )
    return values


def only_argument(call: Call) -> SyntaxNode:
    """Return a call's one argument, or raise a `FormulaError` if it has more or has a keyword."""
    if len(call.parts) > 1 or call.keywords:
        advice = _ADVICE_ON_EXTRA_ARGUMENTS.get(call.function, "")
        raise FormulaError(call.position, f"{call.function}() takes one value{advice}")
    return call.parts[0]


def _numeric_operands(node: Prefix | Chain | Call, may_test_missing: bool) -> tuple[SyntaxNode, ...]:
    """Check the node's own operator or function, and return those of its parts that must be numbers."""
    if isinstance(node, Call):
        return _numeric_arguments(node, may_test_missing)
    operators = node.operators if isinstance(node, Chain) else (node.operator,)
    if "~" in operators:
        raise FormulaError(
            node.position, "~ stands once in a formula, after the response. For 'not', write !"
        )
    if ":" in operators:
        raise FormulaError(
            node.position, ": joins terms. To multiply, write *, and to list values, c(1, 2, 3)"
        )
    if operators[0] in COMPARISONS or "%in%" in operators:
        return _numeric_sides(node.parts, operators, node.position)
    if operators[0] == "^" and not columns_in(node.parts[-1]):
        power = node.parts[-1]
        check_expression(power)
        if abs(constant_value(power)) > MAX_POWER:
            raise FormulaError(power.position, f"a power can be at most {MAX_POWER}")
    return node.parts


def _numeric_arguments(call: Call, may_test_missing: bool) -> tuple[SyntaxNode, ...]:
    """Check that the function is offered, and return those of its arguments that must be numbers."""
    name = call.function
    if name == "is.na":
        if not (may_test_missing and isinstance(only_argument(call), Name)):
            raise FormulaError(
                call.position, "is.na() takes a column, and only in --where: incomplete rows are left out"
            )
        return ()
    if name in FUNCTIONS:
        return (only_argument(call),)
    known = [*filter(None, FUNCTIONS), "factor", "offset", "ns", "cbind", "Surv", "strata"]
    close = difflib.get_close_matches(name.lower().rpartition(".")[2], known, n=1, cutoff=0.7)
    advice = f"did you mean {close[0]}()?" if close else f"the functions are {', '.join(known)}"
    raise FormulaError(
        call.position, _ADVICE_BY_FUNCTION.get(name, f"there is no function {Name.of(name)}(): {advice}")
    )


def _numeric_sides(
    parts: tuple[SyntaxNode, ...], operators: tuple[str, ...], position: int
) -> tuple[SyntaxNode, ...]:
    """Check a comparison or a `%in%`, and return the sides that must be numbers: none, if any is a text."""
    if "%%" in operators:
        raise FormulaError(position, "give %% brackets of its own beside %in%, as in (id %% 5) %in% c(0, 1)")
    if len(operators) > 1:
        raise FormulaError(position, "compare two values at a time, as in 40 <= age & age < 65")
    sides = (parts[0], *listed_values(parts[1])) if operators[0] == "%in%" else parts
    texts = [side for side in sides if isinstance(side, Text)]
    if not texts:
        return sides
    if not any(isinstance(unwrapped(side), Name) for side in sides):
        raise FormulaError(
            texts[0].position, "text can only be compared with a column. A column's name takes backquotes"
        )
    if operators[0] not in ("==", "!=", "%in%") and not DATE.fullmatch(texts[0].value):
        raise FormulaError(
            position, "text has no order, but for a date like '2020-12-31'. A number takes no quotes"
        )
    return ()
