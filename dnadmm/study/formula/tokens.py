"""Split the text of a formula into numbers, quoted texts, names and operators."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dnadmm.base.limits import MAX_MAGNITUDE, MAX_NAME_LENGTH
from dnadmm.base.names import tidy
from dnadmm.study.formula.tree import (
    MISSING_WORDS,
    TRUTH_WORDS,
    WORD,
    WORD_OPERATORS,
    Dot,
    FormulaError,
    Name,
    Number,
    SyntaxNode,
    Text,
)

_TOKEN = re.compile(
    r"(?P<space>\s+)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?P<tail>[\w.]*)"
    rf"|(?P<word>{WORD})"
    r"""|(?P<quoted>`(?:[^`\\]|\\.)*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
    r"|(?P<operator>%in%|%%|\*\*|&&|\|\||[<>=!]=|[-+*/^:~<>=!&|(),])",
    re.DOTALL,
)
_SYNONYMS = {"**": "^", "&&": "&", "||": "|"}
# A word processor or an input method can put these characters in place of the ASCII that was meant.
_TYPESET = {
    **dict.fromkeys("“”„", '"'),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("−–", "-"),
    "×": "*",
    "÷": "/",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "～": "~",
    "（": "(",
    "）": ")",
}
_BACKQUOTE_ADVICE = "If it is part of a column's name, put the name in backquotes"


class Token(NamedTuple):
    """A token is an operator, which may be a bracket or a comma, or else a leaf of the tree.

    The token that ends the text is neither.
    """

    position: int
    operator: str = ""
    leaf: SyntaxNode | None = None


def tokens(text: str) -> Iterator[Token]:
    """Yield the text's tokens, and then an empty one that marks its end."""
    position = 0
    while position < len(text):
        found = _TOKEN.match(text, position)
        if not found:
            raise FormulaError(position, _explain_stray_character(text[position]))
        operator = found["operator"] or WORD_OPERATORS.get(found[0])
        if operator:
            yield Token(position, _SYNONYMS.get(operator, operator))
        elif not found["space"]:
            yield Token(position, leaf=_leaf(found, position))
        position = found.end()
    yield Token(position)


def _leaf(found: re.Match[str], position: int) -> SyntaxNode:
    """Make the node for a matched number, word or quoted text. Backquotes hold the name of a column."""
    text = found[0]
    if len(text) > MAX_NAME_LENGTH + 2:  # with room for two quotes
        raise FormulaError(position, f"this is over {MAX_NAME_LENGTH} characters: shorten it")
    if found["tail"]:  # something follows a number with no space, as in `2nd`
        raise FormulaError(position, f"{text} is not a number. If it is a column, write `{text}`")
    if found["number"]:
        if float(text) > MAX_MAGNITUDE:
            raise FormulaError(position, f"a number can be at most {MAX_MAGNITUDE:g}")
        return Number(float(text), text, position)
    if found["word"]:
        return _word_leaf(text, position)
    inside = tidy(re.sub(r"\\([\\`'\"])", r"\1", text[1:-1]))
    if any(character < " " or "\x7f" <= character <= "\x9f" for character in inside):
        raise FormulaError(position, "this holds a control character: take it out")
    if not inside:
        raise FormulaError(
            position, "there is nothing in these quotes. An empty cell is missing, which is.na() tests"
        )
    return Name.of(inside, position) if text[0] == "`" else Text(inside, position)


def _word_leaf(word: str, position: int) -> SyntaxNode:
    """Make the node for an unquoted word, which is a truth value, the `.` or the name of a column."""
    if word in TRUTH_WORDS:
        return Number(TRUTH_WORDS[word], word.upper(), position)
    if word in MISSING_WORDS:
        raise FormulaError(
            position, f"nothing equals {word}: use is.na(COLUMN) in a filter, or `{word}` for a column"
        )
    if ".__" in word:
        raise FormulaError(position + word.index(".__"), f"a column has no attributes. {_BACKQUOTE_ADVICE}")
    return Dot(position) if word == "." else Name.of(tidy(word), position)


def _explain_stray_character(character: str) -> str:
    if character in "`'\"":
        return f"this {character} is never closed"
    if character in _TYPESET:
        return f"{character} is a typeset sign: write {_TYPESET[character]}"
    if character in "[{":
        return f"{character} has no meaning here. A list is written c(1, 2). {_BACKQUOTE_ADVICE}"
    if character == "$":
        return f"$ has no meaning here: name the column alone, without its table. {_BACKQUOTE_ADVICE}"
    return f"{character!r} has no meaning here. {_BACKQUOTE_ADVICE}"
