"""A whole formula, and a filter, checked as far as they can be without a table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

from dnadmm.study.formula.expressions import check, is_condition, only_part
from dnadmm.study.formula.parser import parse, pointing
from dnadmm.study.formula.terms import Terms
from dnadmm.study.formula.tree import Call, Chain, Dot, Misuse, Name, Node, Prefix, columns_in
from dnadmm.study.formula.variables import Variable, of_rows

_RESPONSES = ("cbind", "Surv")  # functions that bind several values into one response
_SURV = "write Surv(time, event), or Surv(start, stop, event) for rows that enter late"
_SURV_KEYWORDS = {2: ("time", "event"), 3: ("time", "time2", "event")}


@dataclass(frozen=True)
class Formula:
    responses: tuple[Node, ...]
    right: Node
    binding: str = ""  # one of `_RESPONSES`, if the responses stand in it
    text: str = ""

    @classmethod
    def on_all(cls, targets: Sequence[str]) -> Self:
        """What options without a formula say. They also say which columns `.` stands for."""
        return cls(tuple(map(Name.of, targets)), Dot())

    def __str__(self) -> str:
        return f"{self.left} ~ {self.right}"

    @property
    def left(self) -> Node:
        return Call(self.binding, self.responses) if self.binding else self.responses[0]

    @property
    def computes_response(self) -> bool:
        """Whether the left side is anything but the name of one column."""
        return not isinstance(self.left, Name)

    @property
    def times(self) -> dict[str, Node]:
        """The stop and any start of `Surv()`."""
        given = self.responses[-2::-1] if self.binding == "Surv" else ()
        return dict(zip(("stop", "start"), given, strict=False))

    @property
    def outcomes(self) -> tuple[Node, ...]:
        """The responses that are not times."""
        return self.responses[len(self.times) :]

    @cached_property
    def outline(self) -> Terms:
        """What is known of the terms without a table."""
        return self.terms()

    def terms(self, columns: Sequence[str] = (), factors: Collection[str] = ()) -> Terms:
        """`.` stands for those of the columns that the response does not use."""
        taken = {name.key for name in columns_in(*self.responses)}
        with pointing("formula", self.text):
            return Terms.of(
                self.right, [name for name in map(Name.of, columns) if name.key not in taken], factors
            )


@lru_cache(maxsize=16)
def read_formula(text: str) -> Formula:
    with pointing("formula", text):
        match parse(text):
            case Chain(("~",), (left, right)):
                binding = left.function if isinstance(left, Call) and left.function in _RESPONSES else ""
                formula = Formula(_responses(left, binding), right, binding, text)
            case Chain(("~", *_), parts):
                raise Misuse(parts[2].at, "~ stands once in a formula, after the response")
            case tree:
                missing = "the response" if isinstance(tree, Prefix) and tree.sign == "~" else "~"
                raise Misuse(0, f"{missing} is missing: write it as y ~ a + b")
        for variable in formula.outline.variables:
            if variable.value in formula.responses:
                raise Misuse(
                    variable.value.at, f"{variable.value} is the response, so it cannot be a term too"
                )
    return formula


@lru_cache(maxsize=16)
def read_filter(text: str) -> Node:
    with pointing("where", text):
        check(tree := parse(text), may_test_missing=True)
        if not is_condition(tree):
            raise Misuse(0, "this is no condition: write one like age >= 40 and arm == 'a'")
        if not columns_in(tree):
            raise Misuse(0, "this names no column. A column whose name is a number takes backquotes, as `3`")
    return tree


def _responses(left: Node, binding: str) -> tuple[Node, ...]:
    if binding == "Surv" and isinstance(left, Call):
        return tuple(map(of_rows, _follow_up(left)))
    if binding and isinstance(left, Call):
        if len(set(left.parts)) < max(len(left.parts), 2):
            raise Misuse(left.at, f"{binding}() takes different values, as in cbind(cases, others)")
        return tuple(map(of_rows, left.parts))
    if isinstance(left, Call) and left.function in ("factor", "as.factor"):
        only_part(left)
        return (Variable.of(left).value,)
    return (of_rows(left),)


def _follow_up(call: Call) -> list[Node]:
    """In the usual order, whichever of them are given by R's keywords."""
    order, keywords = _SURV_KEYWORDS.get(len(call.parts), ()), call.keywords or ("",) * len(call.parts)
    unnamed = (name for name in order if name not in keywords)
    given = {key or next(unnamed, ""): part for key, part in zip(keywords, call.parts, strict=True)}
    if given.keys() != set(order) or len(set(call.parts)) < len(order):
        raise Misuse(call.at, f"{_SURV}. Other kinds of censoring are not offered")
    return [given[name] for name in order]
