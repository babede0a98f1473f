"""Read a complete formula or filter, and check it as far as that is possible without a table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

from dnadmm.study.formula.expressions import check_expression, is_condition, only_argument
from dnadmm.study.formula.parser import parse, pointing_at_errors
from dnadmm.study.formula.terms import Terms
from dnadmm.study.formula.tree import Call, Chain, Dot, FormulaError, Name, Prefix, SyntaxNode, columns_in
from dnadmm.study.formula.variables import Variable, check_uses_column

_RESPONSE_FUNCTIONS = ("cbind", "Surv")  # functions that bind several values into one response
_SURV_ADVICE = "write Surv(time, event), or Surv(start, stop, event) for rows that enter late"
_SURV_KEYWORDS = {2: ("time", "event"), 3: ("time", "time2", "event")}


@dataclass(frozen=True)
class Formula:
    """This holds a formula's two sides. The right side is expanded on demand, since `.` needs a table."""

    responses: tuple[SyntaxNode, ...]
    right: SyntaxNode
    response_function: str = ""  # one of `_RESPONSE_FUNCTIONS`, if the responses stand in it
    text: str = ""

    @classmethod
    def on_all(cls, targets: Sequence[str]) -> Self:
        """Make `targets ~ .`, the formula of a study that has none. Its options say what `.` stands for."""
        return cls(tuple(map(Name.of, targets)), Dot())

    def __str__(self) -> str:
        return f"{self.left} ~ {self.right}"

    @property
    def left(self) -> SyntaxNode:
        return Call(self.response_function, self.responses) if self.response_function else self.responses[0]

    @property
    def computes_response(self) -> bool:
        """Tell whether the left side is anything but the name of one column."""
        return not isinstance(self.left, Name)

    @property
    def times(self) -> dict[str, SyntaxNode]:
        """Return the times of a `Surv()` response by their roles: "stop", and "start" if there is one."""
        if self.response_function != "Surv":
            return {}
        if len(self.responses) == 2:
            return {"stop": self.responses[0]}
        return {"stop": self.responses[1], "start": self.responses[0]}

    @property
    def outcomes(self) -> tuple[SyntaxNode, ...]:
        """Return the responses that are not times. Of `Surv()`, that leaves the event."""
        return self.responses[len(self.times) :]

    @cached_property
    def written_terms(self) -> Terms:
        """Expand the terms as far as they are known without a table, so that `.` stands for no column."""
        return self.terms()

    def terms(self, columns: Sequence[str] = (), factors: Collection[str] = ()) -> Terms:
        """Expand the right side, with `.` for those of the columns that the response does not use.

        `factors` are the keys of the columns that are factors without factor().
        """
        in_response = {name.key for name in columns_in(*self.responses)}
        others = [name for name in map(Name.of, columns) if name.key not in in_response]
        with pointing_at_errors("formula", self.text):
            return Terms.of(self.right, others, factors)


@lru_cache(maxsize=16)
def read_formula(text: str) -> Formula:
    """Parse and check a formula, or raise an error that points at the mistake."""
    with pointing_at_errors("formula", text):
        match parse(text):
            case Chain(("~",), (left, right)):
                response_function = (
                    left.function if isinstance(left, Call) and left.function in _RESPONSE_FUNCTIONS else ""
                )
                formula = Formula(_responses(left, response_function), right, response_function, text)
            case Chain(("~", *_), parts):
                raise FormulaError(parts[2].position, "~ stands once in a formula, after the response")
            case tree:
                missing = "the response" if isinstance(tree, Prefix) and tree.operator == "~" else "~"
                raise FormulaError(0, f"{missing} is missing: write it as y ~ a + b")
        for variable in formula.written_terms.variables:
            if variable.value in formula.responses:
                raise FormulaError(
                    variable.value.position, f"{variable.value} is the response, so it cannot be a term too"
                )
    return formula


@lru_cache(maxsize=16)
def read_filter(text: str) -> SyntaxNode:
    """Parse and check the condition of `--where`, or raise an error that points at the mistake."""
    with pointing_at_errors("where", text):
        tree = parse(text)
        check_expression(tree, may_test_missing=True)
        if not is_condition(tree):
            raise FormulaError(0, "this is no condition: write one like age >= 40 and arm == 'a'")
        if not columns_in(tree):
            raise FormulaError(
                0, "this names no column. A column whose name is a number takes backquotes, as `3`"
            )
    return tree


def _responses(left: SyntaxNode, response_function: str) -> tuple[SyntaxNode, ...]:
    """Check a formula's left side, and return its values. `response_function` is "cbind", "Surv" or ""."""
    if response_function == "Surv" and isinstance(left, Call):
        return tuple(map(check_uses_column, _surv_arguments(left)))
    if response_function and isinstance(left, Call):
        if len(set(left.parts)) < max(len(left.parts), 2):
            raise FormulaError(
                left.position, f"{response_function}() takes different values, as in cbind(cases, others)"
            )
        return tuple(map(check_uses_column, left.parts))
    if isinstance(left, Call) and left.function in ("factor", "as.factor"):
        only_argument(left)  # raises if there are more
        return (Variable.of(left).value,)
    return (check_uses_column(left),)


def _surv_arguments(call: Call) -> list[SyntaxNode]:
    """Put the arguments of `Surv()` in their usual order, whichever of them are given by R's keywords."""
    order = _SURV_KEYWORDS.get(len(call.parts), ())
    unnamed = (name for name in order if name not in call.keywords)
    given = {keyword or next(unnamed, ""): part for keyword, part in call.arguments}
    if given.keys() != set(order) or len(set(call.parts)) < len(order):
        raise FormulaError(call.position, f"{_SURV_ADVICE}. Other kinds of censoring are not offered")
    return [given[name] for name in order]
