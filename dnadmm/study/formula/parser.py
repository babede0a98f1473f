"""From text to a tree, with R's precedence. What the tree may hold is decided elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager

from dnadmm.base.errors import public_error
from dnadmm.base.limits import MAX_FORMULA_DEPTH, MAX_TEXT
from dnadmm.study.formula.tokens import Token, tokens
from dnadmm.study.formula.tree import Call, Chain, Misuse, Name, Node, Prefix

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_LOOSEST_FIRST = (("~",), ("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/"), ("%in%", "%%"), (":",), ("^",))
_BINDING = {sign: level for level, signs in enumerate(_LOOSEST_FIRST) for sign in signs}
_PREFIXES = {
    "~": _BINDING["|"],
    "!": _BINDING["=="],
    "-": _BINDING["^"],
    "+": _BINDING["^"],
}  # what each spans
_SHOWN = 35  # characters on either side of a mistake


def parse(text: str) -> Node:
    if len(text) > MAX_TEXT:
        problem = f"it has {len(text):,} characters, and the limit is {MAX_TEXT:,}"
        raise Misuse(MAX_TEXT, f"{problem}. In a formula, . stands for all other columns")
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


@contextmanager
def pointing(option: str, text: str) -> Iterator[None]:
    """Turn a `Misuse` into an error that shows the place. It quotes the study alone, so anyone may see it."""
    try:
        yield
    except Misuse as misuse:
        start, stop = max(misuse.at - _SHOWN, 0), misuse.at + _SHOWN
        plain = "".join(character if character.isprintable() else " " for character in text[start:stop])
        before, after = "…" * (start > 0) + plain[: misuse.at - start], plain[misuse.at - start :]
        place = f"{before}▶{after}{'…' * (stop < len(text))}"
        message = f"{option}, at character {misuse.at + 1} ({place}): {misuse}"
        raise public_error(message) from None


class _Parser:
    def __init__(self, text: str) -> None:
        self._ahead = list(tokens(text))[::-1]

    @property
    def _next(self) -> Token:
        return self._ahead[-1]

    def expression(self, loosest: int, depth: int) -> Node:
        """As much as is joined by signs that bind at least this tightly."""
        if depth > MAX_FORMULA_DEPTH:
            raise Misuse(self._next.at, f"this is nested over {MAX_FORMULA_DEPTH} deep: write it more simply")
        node = self._operand(depth + 1)
        while (level := _BINDING.get(self._next.sign, -1)) >= loosest:
            at, signs, parts = self._next.at, [], [node]
            while _BINDING.get(self._next.sign) == level:
                signs.append(self._ahead.pop().sign)
                parts.append(self.expression(level + (signs[-1] != "^"), depth + 1))  # ^ joins from the right
            node = Chain(tuple(signs), tuple(parts), at)
        return node

    def expect(self, sign: str, opened: int = 0) -> None:
        token = self._ahead.pop()
        if token.leaf:
            advice = "A name with a space goes in backquotes, as in `blood pressure`"
            raise Misuse(token.at, f"a sign such as + or & is missing before this. {advice}")
        if token.sign == sign:
            return
        if not token.sign:
            raise Misuse(opened, "this ( is never closed")
        problems = {
            ")": "this ) closes nothing",
            "=": "write == to compare, or ~ after the response",
            ",": "write + between terms, & between conditions, and a point in a number",
        }
        raise Misuse(
            token.at, problems.get(token.sign, f"a sign such as + or * is missing before {token.sign}")
        )

    def _operand(self, depth: int) -> Node:
        at, sign, leaf = self._ahead.pop()
        if isinstance(leaf, Name) and self._next.sign == "(":
            return self._call(leaf.name, at, self._ahead.pop().at, depth)
        if leaf:
            return leaf
        if sign == "(":
            return self._call("", at, at, depth)
        if sign in _PREFIXES:
            return Prefix(sign, (self.expression(_PREFIXES[sign], depth),), at)
        raise Misuse(at, f"a column or a number is missing {f'before {sign}' if sign else 'at the end'}")

    def _call(self, function: str, at: int, opened: int, depth: int) -> Call:
        parts, keywords = list[Node](), list[str]()
        while not parts or self._next.sign == ",":
            if parts:
                self._ahead.pop()
            keywords.append(self._keyword() if function not in ("", "I") else "")
            parts.append(self.expression(_BINDING["|"], depth))
        self.expect(")", opened)
        return Call(function, tuple(parts), tuple(keywords) if any(keywords) else (), at)

    def _keyword(self) -> str:
        if not (isinstance(name := self._next.leaf, Name) and self._ahead[-2].sign == "="):
            return ""
        del self._ahead[-2:]
        return name.name
