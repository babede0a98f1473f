"""The arithmetic and the conditions that a formula or a filter may hold. All else is refused."""

import difflib
from collections.abc import Iterator

from dnadmm.base.limits import MAX_MAGNITUDE, MAX_POWER
from dnadmm.study.formula.parser import COMPARISONS
from dnadmm.study.formula.tree import (
    Call,
    Chain,
    Dot,
    Misuse,
    Name,
    Node,
    Prefix,
    Text,
    columns_in,
    unwrapped,
    walk,
)
from dnadmm.study.formula.values import DATE, FUNCTIONS, constant

_POOLED = "would give each site other columns under the same names"
_INSTEAD = {
    "poly": f"poly() {_POOLED}: write x + I(x^2)",
    "scale": f"scale() {_POOLED}: give the figures, as in I((x - 50)/10)",
    **dict.fromkeys(
        ("mean", "median", "sd", "min", "max"), f"a figure from the rows {_POOLED}: write it out"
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


def check(node: Node, may_test_missing: bool = False) -> None:
    """Raise a `Misuse` unless this gives a number or a truth value for each row."""
    if isinstance(node, Text):
        raise Misuse(
            node.at, f"text can only be compared with a column. For a column, write {Name.of(node.value)}"
        )
    if isinstance(node, Dot):
        raise Misuse(node.at, ". stands for terms, and cannot be computed with")
    if isinstance(node, Prefix | Chain | Call):
        for part in _operands(node, may_test_missing):
            check(part, may_test_missing)
        if not columns_in(node) and not abs(constant(node)) <= MAX_MAGNITUDE:
            raise Misuse(node.at, f"this has no finite value, or one past {MAX_MAGNITUDE:g}")


def is_condition(node: Node) -> bool:
    match unwrapped(node):
        case Chain(signs):
            return signs[-1] in (*COMPARISONS, "&", "|", "%in%")
        case Prefix("!") | Call("is.na"):
            return True
    return False


def compared_with_text(node: Node) -> Iterator[tuple[Name, str]]:
    """The columns that must be read as levels, each with a text that it is compared with."""
    for part in walk(node):
        if isinstance(part, Chain) and is_condition(part) and part.signs[0] not in "&|":
            sides = [unwrapped(side) for side in part.parts]
            listed = sides[-1].parts if isinstance(sides[-1], Call) and part.signs[0] == "%in%" else ()
            texts = [side.value for side in (*sides, *listed) if isinstance(side, Text)]
            yield from ((side, text) for side in sides if isinstance(side, Name) for text in texts)


def listed(node: Node) -> tuple[Node, ...]:
    """The values in `c(…)`, or one value by itself."""
    is_list = isinstance(node, Call) and node.function in ("c", "") and not node.keywords
    values = node.parts if is_list and isinstance(node, Call) else (node,)
    for value in values:
        if not isinstance(value, Text):
            check(value)
        if columns_in(value):
            raise Misuse(value.at, "list numbers or quoted text here, as in c(1, 2) or c('a', 'b')")
    return values


def only_part(call: Call) -> Node:
    if len(call.parts) > 1 or call.keywords:
        advice = {"log": ". For another base, write log2(), log10() or I(log(x)/log(3))"}
        advice["factor"] = ". To order its levels, give --levels x=B,A,C"
        raise Misuse(call.at, f"{call.function}() takes one value{advice.get(call.function, '')}")
    return call.parts[0]


def _operands(node: Prefix | Chain | Call, may_test_missing: bool) -> tuple[Node, ...]:
    """Those that must be numbers in their turn."""
    if isinstance(node, Call):
        return _arguments(node, may_test_missing)
    signs = node.signs if isinstance(node, Chain) else (node.sign,)
    if "~" in signs:
        raise Misuse(node.at, "~ stands once in a formula, after the response. For 'not', write !")
    if ":" in signs:
        raise Misuse(node.at, ": joins terms. To multiply, write *, and to list values, c(1, 2, 3)")
    if signs[0] in COMPARISONS or "%in%" in signs:
        return _compared(node.parts, signs, node.at)
    if signs[0] == "^" and not columns_in(power := node.parts[-1]):
        check(power)
        if abs(constant(power)) > MAX_POWER:
            raise Misuse(power.at, f"a power can be at most {MAX_POWER}")
    return node.parts


def _arguments(call: Call, may_test_missing: bool) -> tuple[Node, ...]:
    name = call.function
    if name == "is.na":
        if not (may_test_missing and isinstance(only_part(call), Name)):
            raise Misuse(call.at, "is.na() takes a column, and only in --where: incomplete rows are left out")
        return ()
    if name in FUNCTIONS:
        return (only_part(call),)
    known = [*filter(None, FUNCTIONS), "factor", "offset", "ns", "cbind", "Surv", "strata"]
    close = difflib.get_close_matches(name.lower().rpartition(".")[2], known, n=1, cutoff=0.7)
    advice = f"did you mean {close[0]}()?" if close else f"the functions are {', '.join(known)}"
    raise Misuse(call.at, _INSTEAD.get(name, f"there is no function {Name.of(name)}(): {advice}"))


def _compared(parts: tuple[Node, ...], signs: tuple[str, ...], at: int) -> tuple[Node, ...]:
    if "%%" in signs:
        raise Misuse(at, "give %% brackets of its own beside %in%, as in (id %% 5) %in% c(0, 1)")
    if len(signs) > 1:
        raise Misuse(at, "compare two values at a time, as in 40 <= age & age < 65")
    sides = (parts[0], *listed(parts[1])) if signs[0] == "%in%" else parts
    if not (texts := [side for side in sides if isinstance(side, Text)]):
        return sides
    if not any(isinstance(unwrapped(side), Name) for side in sides):
        raise Misuse(texts[0].at, "text can only be compared with a column. A column's name takes backquotes")
    if signs[0] not in ("==", "!=", "%in%") and not DATE.fullmatch(texts[0].value):
        raise Misuse(at, "text has no order, but for a date like '2020-12-31'. A number takes no quotes")
    return ()
