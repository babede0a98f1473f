"""The parts of a formula. Two are equal if they mean the same, and `str` writes one so that it parses."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self, TypeAlias

from dnadmm.base.names import column_key

# Every script's letters and marks, but not the signs that a word processor puts in place of ASCII's.
WORD = r"(?![\d_]|\.\d)(?:[\w.]|[^\x00-\xbf×÷\u2000-\u200b\u200e-\u22ff\u3000\uff01-\uff20])+"
TRUTHS = {word: float(word[0] in "Tt") for word in ("TRUE", "True", "true", "FALSE", "False", "false")}
WORD_SIGNS = {"and": "&", "or": "|", "not": "!", "in": "%in%"}
NO_VALUE = ("NA", "NaN", "NULL", "None")

_RESERVED = {".", *TRUTHS, *WORD_SIGNS, *NO_VALUE}
_TIGHT = ("^", ":", "/", "%%")  # as R writes them


class Misuse(Exception):
    """What is wrong at some place in the text, and what to write instead."""

    def __init__(self, at: int, problem: str) -> None:
        super().__init__(problem)
        self.at = at


@dataclass(frozen=True, slots=True)
class Number:
    value: float
    written: str = field(compare=False)
    at: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return self.written


@dataclass(frozen=True, slots=True)
class Text:
    value: str
    at: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return _quoted(self.value, '"')


@dataclass(frozen=True, slots=True)
class Name:
    """A column."""

    key: str
    name: str = field(compare=False)
    at: int = field(default=0, compare=False)

    @classmethod
    def of(cls, name: str, at: int = 0) -> Self:
        return cls(column_key(name), name, at)

    def __str__(self) -> str:
        bare = re.fullmatch(WORD, self.name) and self.name not in _RESERVED and ".__" not in self.name
        return self.name if bare else _quoted(self.name, "`")


@dataclass(frozen=True, slots=True)
class Dot:
    """Every column that the response does not use."""

    at: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return "."


@dataclass(frozen=True, slots=True)
class Prefix:
    sign: str
    parts: tuple["Node"]
    at: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return f"{self.sign}{self.parts[0]}"


@dataclass(frozen=True, slots=True)
class Chain:
    """Parts joined from the left by signs that bind alike. It is flat, so a long sum is not a deep tree."""

    signs: tuple[str, ...]
    parts: tuple["Node", ...]
    at: int = field(default=0, compare=False)  # of the first sign

    def __str__(self) -> str:
        signs = ("", *(sign if sign in _TIGHT else f" {sign} " for sign in self.signs))
        return "".join(f"{sign}{part}" for sign, part in zip(signs, self.parts, strict=True))


@dataclass(frozen=True, slots=True)
class Call:
    """Parentheses alone are a call of the function with no name."""

    function: str
    parts: tuple["Node", ...]
    keywords: tuple[str, ...] = ()  # one for each part, if any part has one
    at: int = field(default=0, compare=False)

    def __str__(self) -> str:
        keywords = self.keywords or ("",) * len(self.parts)
        given = (
            f"{key} = {part}" if key else str(part) for key, part in zip(keywords, self.parts, strict=True)
        )
        return f"{self.function}({', '.join(given)})"


Node: TypeAlias = Number | Text | Name | Dot | Prefix | Chain | Call


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Prefix | Chain | Call):
        for part in node.parts:
            yield from walk(part)


def columns_in(*nodes: Node) -> list[Name]:
    """Each once, in order of appearance."""
    found: dict[str, Name] = {}
    for node in nodes:
        if isinstance(node, Name):
            found.setdefault(node.key, node)
        elif isinstance(node, Prefix | Chain | Call):
            for name in columns_in(*node.parts):
                found.setdefault(name.key, name)
    return list(found.values())


def unwrapped(node: Node) -> Node:
    """Without the parentheses or the `I()` around it."""
    while isinstance(node, Call) and node.function in ("", "I") and len(node.parts) == 1:
        node = node.parts[0]
    return node


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace("\\", "\\\\").replace(quote, f"\\{quote}") + quote
