"""A whole formula, and a filter, checked as far as they can be without a table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

from dnadmm.formula.expressions import check, is_condition, only_part
from dnadmm.formula.parser import parse, pointing
from dnadmm.formula.terms import Terms
from dnadmm.formula.tree import Call, Chain, Dot, Misuse, Name, Node, Prefix, columns_in
from dnadmm.formula.variables import Variable, of_rows

_RESPONSES = ("cbind",)  # functions that bind several values into one response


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
    if binding and isinstance(left, Call):
        if len(set(left.parts)) < max(len(left.parts), 2):
            raise Misuse(left.at, f"{binding}() takes different values, as in cbind(cases, others)")
        return tuple(map(of_rows, left.parts))
    if isinstance(left, Call) and left.function in ("factor", "as.factor"):
        only_part(left)
        return (Variable.of(left).value,)
    return (of_rows(left),)
