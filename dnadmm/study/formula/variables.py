"""Read the variables that terms are made of: columns, factors, expressions, conditions and splines."""

from itertools import pairwise
from typing import NamedTuple

from dnadmm.base.limits import MAX_KNOTS
from dnadmm.study.formula.expressions import check_expression, is_condition, listed_values, only_argument
from dnadmm.study.formula.tree import Call, FormulaError, Name, SyntaxNode, Text, columns_in, unwrapped
from dnadmm.study.formula.values import constant_value

_SPLINE_EXAMPLE = "ns(age, knots = c(50, 60), Boundary.knots = c(30, 80))"
_MIN_RELATIVE_GAP = 1e-9  # between two knots, as a share of the distance between the boundaries
_MIN_GAP = 1e-30


class Variable(NamedTuple):
    """A variable is a column or an expression, which may be taken as a factor or through a spline."""

    value: SyntaxNode
    factor: bool = False  # whether factor() asks for a column's levels
    knots: tuple[float, ...] = ()  # of a spline in the value, with the boundaries

    @classmethod
    def of(cls, node: Name | Call) -> "Variable":
        """Read and check a column's name, or a call such as `factor(arm)`, `ns(age, …)` or `log(dose)`."""
        if isinstance(node, Name):
            return cls(node)
        if node.function in ("factor", "as.factor"):
            return _factor(only_argument(node))
        return _spline(node) if node.function == "ns" else cls(check_uses_column(node))

    @property
    def column(self) -> str:
        """Return the column's key if the variable is a column as it stands, or "" if it is computed."""
        return self.value.key if isinstance(self.value, Name) and not self.knots else ""

    @property
    def name(self) -> str:
        """Return what the model calls the variable. A factor goes by the name of its column."""
        if self.knots:
            return f"ns({self.value})"
        return self.value.name if isinstance(self.value, Name) else str(self.value)


def check_uses_column(node: SyntaxNode) -> SyntaxNode:
    """Check that the node is a valid expression that depends on some column, and return it."""
    check_expression(node)
    if not columns_in(node):
        raise FormulaError(
            node.position, "this names no column. A column whose name is a number takes backquotes, as `3`"
        )
    return node


def _factor(part: SyntaxNode) -> Variable:
    """Read the argument of `factor()`. A condition has two levels anyway, so it becomes `I(condition)`."""
    inside = unwrapped(check_uses_column(part))
    if isinstance(inside, Name):
        return Variable(inside, factor=True)
    if is_condition(inside):
        return Variable(Call("I", (inside,)))
    raise FormulaError(
        part.position,
        "factor() takes a column or a condition, since levels that were computed would disclose cells. To "
        "merge levels give --recode, and for bands write I(x >= 40) + I(x >= 60)",
    )


def _spline(call: Call) -> Variable:
    """Read `ns(x, knots = …, Boundary.knots = …)`, in which only the inner knots may be left out."""
    keywords = [keyword for keyword, _ in call.arguments]
    given = dict(call.arguments)
    if keywords[0] or sorted(keywords[1:]) not in (["Boundary.knots", "knots"], ["Boundary.knots"]):
        problem = "ns() takes its knots and both boundaries, since each site's own would give other columns"
        raise FormulaError(call.position, f"{problem}: write it as {_SPLINE_EXAMPLE}")
    inner = _sorted_knots(given["knots"]) if "knots" in given else []
    ends = _sorted_knots(given["Boundary.knots"])
    if len(ends) != 2:
        raise FormulaError(
            given["Boundary.knots"].position, f"there are two boundaries, as in {_SPLINE_EXAMPLE}"
        )
    if len(inner) > MAX_KNOTS:
        raise FormulaError(
            given["knots"].position, f"a spline can have {MAX_KNOTS} knots, not {len(inner):,}"
        )
    knots = (ends[0], *inner, ends[1])
    least_gap = max(_MIN_RELATIVE_GAP * (ends[1] - ends[0]), _MIN_GAP)
    if any(high - low <= least_gap for low, high in pairwise(knots)):
        raise FormulaError(
            given.get("knots", call).position, "knots must differ, and lie between the two boundaries"
        )
    return Variable(check_uses_column(call.parts[0]), knots=knots)


def _sorted_knots(node: SyntaxNode) -> list[float]:
    values = listed_values(node)
    for value in values:
        if isinstance(value, Text):
            raise FormulaError(value.position, "a knot is a number, and takes no quotes")
    return sorted(map(constant_value, values))
