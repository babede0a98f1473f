"""What a term is made of: a column, a factor, an expression, a condition or a spline."""

from itertools import pairwise
from typing import NamedTuple

from dnadmm.base.limits import MAX_KNOTS
from dnadmm.study.formula.expressions import check, is_condition, listed, only_part
from dnadmm.study.formula.tree import Call, Misuse, Name, Node, Text, columns_in, unwrapped
from dnadmm.study.formula.values import constant

_SPLINE = "ns(age, knots = c(50, 60), Boundary.knots = c(30, 80))"


class Variable(NamedTuple):
    value: Node
    factor: bool = False  # whether factor() asks for a column's levels
    knots: tuple[float, ...] = ()  # of a spline in the value, with the boundaries

    @classmethod
    def of(cls, node: Name | Call) -> "Variable":
        if isinstance(node, Name):
            return cls(node)
        if node.function in ("factor", "as.factor"):
            return _factor(only_part(node))
        return _spline(node) if node.function == "ns" else cls(of_rows(node))

    @property
    def column(self) -> str:
        """The key of the column, if nothing is computed from it."""
        return self.value.key if isinstance(self.value, Name) and not self.knots else ""

    @property
    def name(self) -> str:
        if self.knots:
            return f"ns({self.value})"
        return self.value.name if isinstance(self.value, Name) else str(self.value)


def of_rows(node: Node) -> Node:
    """An expression that depends on some column."""
    check(node)
    if not columns_in(node):
        raise Misuse(
            node.at, "this names no column. A column whose name is a number takes backquotes, as `3`"
        )
    return node


def _factor(part: Node) -> Variable:
    inside = unwrapped(of_rows(part))
    if isinstance(inside, Name):
        return Variable(inside, factor=True)
    if is_condition(inside):
        return Variable(Call("I", (inside,)))
    raise Misuse(
        part.at,
        "factor() takes a column or a condition, since levels that were computed would disclose cells. To "
        "merge levels give --recode, and for bands write I(x >= 40) + I(x >= 60)",
    )


def _spline(call: Call) -> Variable:
    keywords = call.keywords or ("",) * len(call.parts)
    given = dict(zip(keywords, call.parts, strict=True))
    if keywords[0] or sorted(keywords[1:]) not in (["Boundary.knots", "knots"], ["Boundary.knots"]):
        problem = "ns() takes its knots and both boundaries, since each site's own would give other columns"
        raise Misuse(call.at, f"{problem}: write it as {_SPLINE}")
    inner = _numbers(given["knots"]) if "knots" in given else []
    if len(ends := _numbers(given["Boundary.knots"])) != 2:
        raise Misuse(given["Boundary.knots"].at, f"there are two boundaries, as in {_SPLINE}")
    if len(inner) > MAX_KNOTS:
        raise Misuse(given["knots"].at, f"a spline can have {MAX_KNOTS} knots, not {len(inner):,}")
    knots = (ends[0], *inner, ends[1])
    if any(high - low <= max(1e-9 * (ends[1] - ends[0]), 1e-30) for low, high in pairwise(knots)):
        raise Misuse(given.get("knots", call).at, "knots must differ, and lie between the two boundaries")
    return Variable(of_rows(call.parts[0]), knots=knots)


def _numbers(node: Node) -> list[float]:
    for value in (values := listed(node)):
        if isinstance(value, Text):
            raise Misuse(value.at, "a knot is a number, and takes no quotes")
    return sorted(map(constant, values))
