"""Expand the right side of a formula into a list of terms, and decide how their factors are coded.

Both follow R. A term is a product of variables, and each part of the formula stands for a set of terms:

    a + b        the terms of both
    a - b        those of a that are not in b
    a:b          each term of a times each term of b
    a*b          a + b + a:b
    a/b          a, and each term of b times all the variables of a
    a %in% b     each term of a times all the variables of b
    (a + b)^2    the terms and their interactions up to that order

A short text can stand for very many terms, so both their number and the work of finding them are limited.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import Self, TypeAlias

from dnadmm.base.limits import MAX_COLUMNS, MAX_INTERACTION
from dnadmm.study.formula.expressions import is_condition, only_argument
from dnadmm.study.formula.tree import (
    Call,
    Chain,
    Dot,
    FormulaError,
    Name,
    Number,
    Prefix,
    SyntaxNode,
    Text,
    unwrapped,
)
from dnadmm.study.formula.variables import Variable, check_uses_column

Product: TypeAlias = tuple[int, ...]  # the numbers of a term's variables, ascending
_TermSet: TypeAlias = dict[Product, None]  # a set that keeps its order

_MAX_STEPS = 6 * MAX_COLUMNS  # terms that an expansion may handle, repeats and all


@dataclass(frozen=True)
class Terms:
    """This holds the right side of a formula, expanded."""

    variables: list[Variable]  # those in use, in order of first appearance
    products: list[Product]  # as written, but with interactions after the terms of lower order
    offsets: list[SyntaxNode]
    strata: list[SyntaxNode]  # each a column or a condition
    intercept: bool
    named: list[Variable]  # those that are written out, if only to be taken out

    @classmethod
    def of(cls, side: SyntaxNode, others: Sequence[Name], factors: Collection[str] = ()) -> Self:
        """Expand a formula's right side.

        `.` stands for `others`, and `factors` are the keys of the columns that are factors without factor().
        """
        expansion = _Expansion(others, factors)
        products = sorted(expansion.expand(side), key=len)
        variables = list(expansion.numbers)
        used = sorted(set(chain.from_iterable(products)))
        if len(used) < len(variables):  # some were only in terms that were taken out
            renumbered = {old: new for new, old in enumerate(used)}
            products = [tuple(renumbered[old] for old in term) for term in products]
            variables = [variables[old] for old in used]
        return cls(
            variables=variables,
            products=products,
            offsets=list(expansion.offsets),
            strata=list(expansion.strata),
            intercept=expansion.intercept,
            named=list(expansion.named),
        )


def fully_coded_factors(
    products: Sequence[Product], factors: Collection[int], intercept: bool
) -> Iterator[Product]:
    """Yield, for each term, those of its factors that get a column for their reference level too.

    A factor goes without that column if the rest of its term lies within an earlier term. With no intercept,
    the first factor of all is coded in full. `factors` are the numbers of the variables that have levels.
    """
    earlier: set[Product] = {()}
    spans_constant = intercept
    for term in products:
        rest_without = {number: tuple(other for other in term if other != number) for number in term}
        own_factors = [number for number in term if number in factors]
        full = [number for number in own_factors if rest_without[number] not in earlier]
        if own_factors and not spans_constant:
            full = sorted({*full, own_factors[0]})
            spans_constant = True
        earlier.add(term)
        earlier.update(rest_without.values())
        yield tuple(full)


class _Expansion:
    """This expands one formula. On the way it numbers the variables, and collects what is not a term.

    A dictionary whose values are None serves as a set that keeps its order.
    """

    def __init__(self, others: Sequence[Name], factors: Collection[str]) -> None:
        self.numbers: dict[Variable, int] = {}
        self.named: dict[Variable, None] = {}
        self.offsets: dict[SyntaxNode, None] = {}
        self.strata: dict[SyntaxNode, None] = {}
        self.intercept = True
        self._others = others
        self._factors = factors
        self._steps = 0

    def expand(self, node: SyntaxNode, adding: bool = True, alone: bool = True) -> _TermSet:
        """Return the terms that a node stands for.

        `adding` is false within what is taken out with `-`, and `alone` is false within what is multiplied.
        """
        match node:
            case Dot():
                self._count_steps(len(self._others), node)
                return {self._term(Variable(name)): None for name in self._others}
            case Number(value) if value in (0, 1):
                self.intercept = adding == bool(value)  # `+ 1` and `- 0` keep it, and `+ 0` and `- 1` do not
                return {}
            case Call("", (part,)) | Prefix("+", (part,)):
                return self.expand(part, adding, alone)
            case Prefix("-", (part,)):
                self.expand(part, not adding, alone)  # no term is there to take out, but `-1` has its effect
                return {}
            case Call("offset") | Call("strata", _, ()) if adding and alone:
                self._record_offset_or_strata(node)
                return {}
            case Name() | Call():
                variable = Variable.of(node)
                self.named[variable] = None
                return {self._term(variable): None}
            case Chain(("^",), (Name() as base, _)):
                raise FormulaError(
                    node.position, f"^ crosses terms, so this is just {base}. For a power, write I({node})"
                )
            case Chain(("^",), (base, power)):
                return self._power(self.expand(base, adding, alone=False), power)
            case Chain(operators) if {"+", "-", "*", "/", ":", "%in%"}.issuperset(operators):
                return self._chain(node, adding, alone and operators[0] in ("+", "-"))
        raise FormulaError(node.position, _why_not_a_term(node))

    def _record_offset_or_strata(self, call: Call) -> None:
        """Record `offset()` or `strata()`, which stand among the terms but have no coefficient."""
        if call.function == "offset":
            self.offsets[check_uses_column(only_argument(call))] = None
        else:
            self.strata |= dict.fromkeys(map(_stratum, call.parts))

    def _term(self, variable: Variable) -> Product:
        """Return the term that has only this variable, and give the variable a number if it is new.

        `factor(x)` and `x` are one variable if x is a factor anyway.
        """
        if variable.factor and isinstance(variable.value, Name) and variable.value.key in self._factors:
            variable = Variable(variable.value)
        return (self.numbers.setdefault(variable, len(self.numbers)),)

    def _chain(self, node: Chain, adding: bool, alone: bool) -> _TermSet:
        """Expand the parts of a chain, and combine their terms from left to right."""
        total = self.expand(node.parts[0], adding, alone)
        for operator, part in zip(node.operators, node.parts[1:], strict=True):
            if operator not in ("+", "-") and any(isinstance(side, Number) for side in (node.parts[0], part)):
                raise FormulaError(
                    node.position, f"{operator} joins terms here. For arithmetic, write I({node})"
                )
            adding_part = not adding if operator == "-" else adding
            terms = self.expand(part, adding_part, alone)
            self._count_steps(len(terms), part)
            if operator == "+":
                total |= terms
            elif operator == "-":
                for term in terms:
                    total.pop(term, None)
            elif operator == "*":
                total |= terms | self._crossed(total, terms, part)
            elif operator == "/":
                self._count_steps(len(total), part)
                total |= self._crossed([_product_of(total)], terms, part)
            elif operator == ":":
                total = self._crossed(total, terms, part)
            else:  # %in%
                total = self._crossed(total, [_product_of(terms)], part)
            self._check_size(total, part)
        return total

    def _power(self, terms: _TermSet, power: SyntaxNode) -> _TermSet:
        """Return the terms and their interactions, up to the order that `power` gives."""
        if not (isinstance(power, Number) and power.value in range(1, MAX_INTERACTION + 1)):
            rule = f"^ gives interactions up to an order from 1 to {MAX_INTERACTION}"
            raise FormulaError(power.position, f"{rule}. For a power of a column, write I(x^2)")
        total = terms
        for _ in range(int(power.value) - 1):
            total = self._crossed(terms, total, power)
        return total

    def _crossed(self, left: Collection[Product], right: Collection[Product], node: SyntaxNode) -> _TermSet:
        """Multiply each term on the left by each on the right. An error points at `node`."""
        self._count_steps(len(left) * len(right), node)
        terms = dict.fromkeys(filter(None, map(_product_of, product(left, right))))
        if max(map(len, terms), default=0) > MAX_INTERACTION:
            advice = "For all pairs, write (a + b + c)^2"
            raise FormulaError(
                node.position, f"an interaction can join {MAX_INTERACTION} variables at most. {advice}"
            )
        self._check_size(terms, node)
        return terms

    def _count_steps(self, steps: int, node: SyntaxNode) -> None:
        """Add to the work that has been done, and refuse the formula once that is past the limit."""
        self._steps += steps
        if self._steps > _MAX_STEPS:
            raise FormulaError(node.position, "this expands to too many terms: name fewer interactions")

    def _check_size(self, terms: _TermSet, node: SyntaxNode) -> None:
        if len(terms) > MAX_COLUMNS:
            raise FormulaError(
                node.position, f"this expands to over {MAX_COLUMNS:,} terms: name fewer interactions"
            )


def _stratum(node: SyntaxNode) -> SyntaxNode:
    """Read one argument of `strata()`, which must be a column or a condition, perhaps within `factor()`."""
    inside = unwrapped(node)
    if isinstance(inside, Call) and inside.function in ("factor", "as.factor"):
        inside = unwrapped(only_argument(inside))
    if not (isinstance(check_uses_column(inside), Name) or is_condition(inside)):
        raise FormulaError(
            node.position, "strata() takes columns or conditions, as in strata(sex, age >= 60)"
        )
    return inside


def _product_of(terms: Iterable[Product]) -> Product:
    """Multiply terms into one, in which each of their variables occurs once."""
    return tuple(sorted(set(chain.from_iterable(terms))))


def _why_not_a_term(node: SyntaxNode) -> str:
    match node:
        case Number():
            return f"only 0 and 1 are terms, for the intercept. For a column of that name, write `{node}`"
        case Text(value):
            return f"text is no term. For a column, write {Name.of(value)}"
        case Chain(("|", *_)):
            return (
                "terms like (1 | group) are not offered, but --site-effects random gives each site an "
                "intercept. For a condition, write I(a | b)"
            )
        case Chain(("~", *_)) | Prefix("~"):
            return "~ stands once in a formula, after the response"
    return "a comparison or other arithmetic goes in I(), as in I(age > 50)"
