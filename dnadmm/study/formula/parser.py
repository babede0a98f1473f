"""Parse text into a syntax tree, with R's precedence. `expressions` and `terms` decide what it may hold."""

from collections.abc import Iterator
from contextlib import contextmanager

from dnadmm.base.errors import public_error
from dnadmm.base.limits import MAX_FORMULA_DEPTH, MAX_TEXT
from dnadmm.study.formula.tokens import Token, tokens
from dnadmm.study.formula.tree import Call, Chain, FormulaError, Name, Prefix, SyntaxNode

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_LOOSEST_FIRST = (("~",), ("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/"), ("%in%", "%%"), (":",), ("^",))
_PRECEDENCE = {operator: level for level, operators in enumerate(_LOOSEST_FIRST) for operator in operators}
# A prefix applies to all that follows it and is joined by operators of at least this precedence.
_PREFIXES = {
    "~": _PRECEDENCE["|"],
    "!": _PRECEDENCE["=="],
    "-": _PRECEDENCE["^"],
    "+": _PRECEDENCE["^"],
}
_CONTEXT_LENGTH = 35  # characters that are shown on either side of a mistake


def parse(text: str) -> SyntaxNode:
    """Parse the whole text, or raise a `FormulaError` at its first mistake."""
    if len(text) > MAX_TEXT:
        problem = f"it has {len(text):,} characters, and the limit is {MAX_TEXT:,}"
        raise FormulaError(MAX_TEXT, f"{problem}. In a formula, . stands for all other columns")
    parser = _Parser(text)
    tree = parser.expression(loosest=0, depth=0)
    parser.expect("")
    return tree


@contextmanager
def pointing_at_errors(option: str, text: str) -> Iterator[None]:
    """Turn a `FormulaError` into an error that names the option and shows the place in its text.

    The message quotes only the study, so anyone may see it.
    """
    try:
        yield
    except FormulaError as error:
        excerpt = _excerpt(text, error.position)
        raise public_error(f"{option}, at character {error.position + 1} ({excerpt}): {error}") from None


def _excerpt(text: str, position: int) -> str:
    """Quote the text around a position, with ▶ at that position and … where the text goes on."""
    start = max(position - _CONTEXT_LENGTH, 0)
    stop = position + _CONTEXT_LENGTH
    shown = "".join(character if character.isprintable() else " " for character in text[start:stop])
    opening = "…" if start > 0 else ""
    closing = "…" if stop < len(text) else ""
    return f"{opening}{shown[: position - start]}▶{shown[position - start :]}{closing}"


class _Parser:
    """This parses by precedence climbing. Each method is told how deeply it is nested, which is limited."""

    def __init__(self, text: str) -> None:
        self._remaining = list(tokens(text))[::-1]  # a stack, with the next token last

    @property
    def _next(self) -> Token:
        return self._remaining[-1]

    def expression(self, loosest: int, depth: int) -> SyntaxNode:
        """Parse as much as is joined by operators whose precedence is at least `loosest`."""
        if depth > MAX_FORMULA_DEPTH:
            problem = f"this is nested over {MAX_FORMULA_DEPTH} deep: write it more simply"
            raise FormulaError(self._next.position, problem)
        node = self._operand(depth + 1)
        while (level := _PRECEDENCE.get(self._next.operator, -1)) >= loosest:
            position = self._next.position
            operators = []
            parts = [node]
            while _PRECEDENCE.get(self._next.operator) == level:
                operator = self._remaining.pop().operator
                operators.append(operator)
                # ^ joins from the right, so its right side takes in any further ^.
                right_level = level if operator == "^" else level + 1
                parts.append(self.expression(right_level, depth + 1))
            node = Chain(tuple(operators), tuple(parts), position)
        return node

    def expect(self, operator: str, opened: int = 0) -> None:
        """Consume the next token, which must be `operator`, or the end of the text if that is "".

        `opened` is the position of the bracket that an expected `)` closes.
        """
        token = self._remaining.pop()
        if token.leaf:
            advice = "A name with a space goes in backquotes, as in `blood pressure`"
            raise FormulaError(token.position, f"a sign such as + or & is missing before this. {advice}")
        if token.operator == operator:
            return
        if not token.operator:
            raise FormulaError(opened, "this ( is never closed")
        problems = {
            ")": "this ) closes nothing",
            "=": "write == to compare, or ~ after the response",
            ",": "write + between terms, & between conditions, and a point in a number",
        }
        raise FormulaError(
            token.position,
            problems.get(token.operator, f"a sign such as + or * is missing before {token.operator}"),
        )

    def _operand(self, depth: int) -> SyntaxNode:
        """Parse a leaf, a call, an expression in brackets, or a prefix with what it applies to."""
        position, operator, leaf = self._remaining.pop()
        if isinstance(leaf, Name) and self._next.operator == "(":
            bracket = self._remaining.pop()
            return self._call(leaf.name, position, opened=bracket.position, depth=depth)
        if leaf:
            return leaf
        if operator == "(":
            return self._call("", position, opened=position, depth=depth)
        if operator in _PREFIXES:
            return Prefix(operator, (self.expression(_PREFIXES[operator], depth),), position)
        where = f"before {operator}" if operator else "at the end"
        raise FormulaError(position, f"a column or a number is missing {where}")

    def _call(self, function: str, position: int, opened: int, depth: int) -> Call:
        """Parse the arguments that follow the bracket at `opened`, and the bracket that closes them."""
        takes_keywords = function not in ("", "I")
        parts: list[SyntaxNode] = []
        keywords: list[str] = []
        while True:
            keywords.append(self._keyword() if takes_keywords else "")
            parts.append(self.expression(_PRECEDENCE["|"], depth))
            if self._next.operator != ",":
                break
            self._remaining.pop()
        self.expect(")", opened)
        return Call(function, tuple(parts), tuple(keywords) if any(keywords) else (), position)

    def _keyword(self) -> str:
        """Consume `NAME =` and return the name, or return "" if the next argument has no keyword."""
        name = self._next.leaf
        if not (isinstance(name, Name) and self._remaining[-2].operator == "="):
            return ""
        del self._remaining[-2:]
        return name.name
