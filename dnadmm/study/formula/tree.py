"""These are the nodes of a formula's syntax tree.

Two nodes are equal if they mean the same, wherever they stand and however they are spelled. `str` writes a
node so that it parses again. A node's `position` is its index in the text, at which an error can point.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self, TypeAlias

from dnadmm.base.names import column_key

# A word can have any script's letters and marks, but no sign that a word processor puts in place of ASCII's.
WORD = r"(?![\d_]|\.\d)(?:[\w.]|[^\x00-\xbf×÷\u2000-\u200b\u200e-\u22ff\u3000\uff01-\uff20])+"
TRUTH_WORDS = {"TRUE": 1.0, "True": 1.0, "true": 1.0, "FALSE": 0.0, "False": 0.0, "false": 0.0}
WORD_OPERATORS = {"and": "&", "or": "|", "not": "!", "in": "%in%"}
MISSING_WORDS = ("NA", "NaN", "NULL", "None")

_RESERVED = {".", *TRUTH_WORDS, *WORD_OPERATORS, *MISSING_WORDS}
_UNSPACED_OPERATORS = ("^", ":", "/", "%%")  # as R writes them


class FormulaError(Exception):
    """This says what is wrong at a position in a formula or a filter, and what to write instead."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


@dataclass(frozen=True, slots=True)
class Number:
    """This is a number, or TRUE or FALSE, which count as 1 and 0."""

    value: float
    written: str = field(compare=False)
    position: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return self.written


@dataclass(frozen=True, slots=True)
class Text:
    """This is a text in quotes, with which a column's levels can be compared."""

    value: str
    position: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return _quoted(self.value, '"')


@dataclass(frozen=True, slots=True)
class Name:
    """This names a column. Names are compared by `key`, which ignores letter case and spacing."""

    key: str
    name: str = field(compare=False)
    position: int = field(default=0, compare=False)

    @classmethod
    def of(cls, name: str, position: int = 0) -> Self:
        return cls(column_key(name), name, position)

    def __str__(self) -> str:
        bare = re.fullmatch(WORD, self.name) and self.name not in _RESERVED and ".__" not in self.name
        return self.name if bare else _quoted(self.name, "`")


@dataclass(frozen=True, slots=True)
class Dot:
    """The `.` of a formula stands for every column that the response does not use."""

    position: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return "."


@dataclass(frozen=True, slots=True)
class Prefix:
    """This is an operator before its one operand, as in `-x` or `!ill`."""

    operator: str
    parts: tuple["SyntaxNode"]
    position: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return f"{self.operator}{self.parts[0]}"


@dataclass(frozen=True, slots=True)
class Chain:
    """A chain is parts joined from the left by operators of one precedence, as in `a + b - c`.

    There is one operator fewer than there are parts. The chain is flat, so a long sum is not a deep tree.
    """

    operators: tuple[str, ...]
    parts: tuple["SyntaxNode", ...]
    position: int = field(default=0, compare=False)  # of the first operator

    def __str__(self) -> str:
        pieces = [str(self.parts[0])]
        for operator, part in zip(self.operators, self.parts[1:], strict=True):
            pieces.append(operator if operator in _UNSPACED_OPERATORS else f" {operator} ")
            pieces.append(str(part))
        return "".join(pieces)


@dataclass(frozen=True, slots=True)
class Call:
    """This is a function with its arguments. Parentheses alone are a call of a function with no name."""

    function: str
    parts: tuple["SyntaxNode", ...]
    keywords: tuple[str, ...] = ()  # one for each part, if any part has one
    position: int = field(default=0, compare=False)

    @property
    def arguments(self) -> list[tuple[str, "SyntaxNode"]]:
        """Pair each argument with its keyword, which is "" if it has none."""
        keywords = self.keywords or ("",) * len(self.parts)
        return list(zip(keywords, self.parts, strict=True))

    def __str__(self) -> str:
        written = (f"{keyword} = {part}" if keyword else str(part) for keyword, part in self.arguments)
        return f"{self.function}({', '.join(written)})"


SyntaxNode: TypeAlias = Number | Text | Name | Dot | Prefix | Chain | Call


def walk(node: SyntaxNode) -> Iterator[SyntaxNode]:
    """Yield the node and every node under it, each before its own parts."""
    yield node
    if isinstance(node, Prefix | Chain | Call):
        for part in node.parts:
            yield from walk(part)


def columns_in(*nodes: SyntaxNode) -> list[Name]:
    """List the columns that these trees name, each once, in order of appearance."""
    found: dict[str, Name] = {}
    for node in nodes:
        if isinstance(node, Name):
            found.setdefault(node.key, node)
        elif isinstance(node, Prefix | Chain | Call):
            for name in columns_in(*node.parts):
                found.setdefault(name.key, name)
    return list(found.values())


def unwrapped(node: SyntaxNode) -> SyntaxNode:
    """Strip any parentheses or `I()` from around a node."""
    while isinstance(node, Call) and node.function in ("", "I") and len(node.parts) == 1:
        node = node.parts[0]
    return node


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace("\\", "\\\\").replace(quote, f"\\{quote}") + quote
