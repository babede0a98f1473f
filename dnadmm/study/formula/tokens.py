"""From text to numbers, quoted text, names and signs."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dnadmm.base.limits import MAX_MAGNITUDE, MAX_NAME_LENGTH
from dnadmm.base.names import tidy
from dnadmm.study.formula.tree import (
    NO_VALUE,
    TRUTHS,
    WORD,
    WORD_SIGNS,
    Dot,
    Misuse,
    Name,
    Node,
    Number,
    Text,
)

_TOKEN = re.compile(
    r"(?P<space>\s+)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?P<tail>[\w.]*)"
    rf"|(?P<word>{WORD})"
    r"""|(?P<quoted>`(?:[^`\\]|\\.)*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
    r"|(?P<sign>%in%|%%|\*\*|&&|\|\||[<>=!]=|[-+*/^:~<>=!&|(),])",
    re.DOTALL,
)
_SYNONYMS = {"**": "^", "&&": "&", "||": "|"}
_TYPESET = dict(zip("“”„‘’−–×÷≤≥≠～（）", [*'"""\'\'--*/', "<=", ">=", "!=", *"~()"], strict=True))
_BACKQUOTE = "If it is part of a column's name, put the name in backquotes"


class Token(NamedTuple):
    """A sign, or else a leaf of the tree. The end of the text is neither."""

    at: int
    sign: str = ""
    leaf: Node | None = None


def tokens(text: str) -> Iterator[Token]:
    at = 0
    while at < len(text):
        if not (found := _TOKEN.match(text, at)):
            raise Misuse(at, _stray(text[at]))
        if sign := found["sign"] or WORD_SIGNS.get(found[0]):
            yield Token(at, _SYNONYMS.get(sign, sign))
        elif not found["space"]:
            yield Token(at, leaf=_leaf(found, at))
        at = found.end()
    yield Token(at)


def _leaf(found: re.Match[str], at: int) -> Node:
    text = found[0]
    if len(text) > MAX_NAME_LENGTH + 2:
        raise Misuse(at, f"this is over {MAX_NAME_LENGTH} characters: shorten it")
    if found["tail"]:
        raise Misuse(at, f"{text} is not a number. If it is a column, write `{text}`")
    if found["number"]:
        if float(text) > MAX_MAGNITUDE:
            raise Misuse(at, f"a number can be at most {MAX_MAGNITUDE:g}")
        return Number(float(text), text, at)
    if found["word"]:
        return _word(text, at)
    inside = tidy(re.sub(r"\\([\\`'\"])", r"\1", text[1:-1]))
    if any(character < " " or "\x7f" <= character <= "\x9f" for character in inside):
        raise Misuse(at, "this holds a control character: take it out")
    if not inside:
        raise Misuse(at, "there is nothing in these quotes. An empty cell is missing, which is.na() tests")
    return Name.of(inside, at) if text[0] == "`" else Text(inside, at)


def _word(word: str, at: int) -> Node:
    if word in TRUTHS:
        return Number(TRUTHS[word], word.upper(), at)
    if word in NO_VALUE:
        raise Misuse(at, f"nothing equals {word}: use is.na(COLUMN) in a filter, or `{word}` for a column")
    if ".__" in word:
        raise Misuse(at + word.index(".__"), f"a column has no attributes. {_BACKQUOTE}")
    return Dot(at) if word == "." else Name.of(tidy(word), at)


def _stray(character: str) -> str:
    if character in "`'\"":
        return f"this {character} is never closed"
    if character in _TYPESET:
        return f"{character} is a typeset sign: write {_TYPESET[character]}"
    if character in "[{":
        return f"{character} has no meaning here. A list is written c(1, 2). {_BACKQUOTE}"
    if character == "$":
        return f"$ has no meaning here: name the column alone, without its table. {_BACKQUOTE}"
    return f"{character!r} has no meaning here. {_BACKQUOTE}"
