"""The right side of a formula as a list of terms, and how their factors are coded. Both follow R."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import Self, TypeAlias

from dnadmm.base.limits import MAX_COLUMNS, MAX_INTERACTION
from dnadmm.study.formula.expressions import is_condition, only_part
from dnadmm.study.formula.tree import Call, Chain, Dot, Misuse, Name, Node, Number, Prefix, Text, unwrapped
from dnadmm.study.formula.variables import Variable, of_rows

Product: TypeAlias = tuple[int, ...]  # the numbers of a term's variables, ascending
_Sum: TypeAlias = dict[Product, None]  # a set that keeps its order

_MOST_STEPS = 6 * MAX_COLUMNS  # terms that an expansion may handle, repeats and all


@dataclass(frozen=True)
class Terms:
    variables: list[Variable]  # those in use, in order of first appearance
    products: list[Product]  # as written, but with interactions after the terms of lower order
    offsets: list[Node]
    strata: list[Node]  # each a column or a condition
    intercept: bool
    named: list[Variable]  # those that are written out, if only to be taken out

    @classmethod
    def of(cls, side: Node, others: Sequence[Name], factors: Collection[str] = ()) -> Self:
        """`.` stands for `others`, and `factors` are the keys of columns that need no factor()."""
        expansion = _Expansion(others, factors)
        products = sorted(expansion.of(side), key=len)
        variables, used = list(expansion.numbers), sorted(set(chain.from_iterable(products)))
        if len(used) < len(variables):
            renumbered = {old: new for new, old in enumerate(used)}
            products = [tuple(renumbered[old] for old in term) for term in products]
            variables = [variables[old] for old in used]
        beside = list(expansion.offsets), list(expansion.strata)
        return cls(variables, products, *beside, expansion.intercept, list(expansion.named))


def in_full(products: Sequence[Product], factors: Collection[int], intercept: bool) -> Iterator[Product]:
    """For each term, the factors that get a column for their reference level too.

    A factor goes without if the rest of its term lies within an earlier term. With no intercept, the first
    factor of all is coded in full.
    """
    earlier: set[Product] = {()}
    for term in products:
        rests = {part: tuple(other for other in term if other != part) for part in term}
        full = [part for part in term if part in factors and rests[part] not in earlier]
        if not intercept and (first := [part for part in term if part in factors][:1]):
            full, intercept = sorted({*full, *first}), True
        earlier.update([term], rests.values())
        yield tuple(full)


class _Expansion:
    def __init__(self, others: Sequence[Name], factors: Collection[str]) -> None:
        self.numbers: dict[Variable, int] = {}
        self.named: dict[Variable, None] = {}
        self.offsets: dict[Node, None] = {}
        self.strata: dict[Node, None] = {}
        self.intercept = True
        self._others, self._factors, self._steps = others, factors, 0

    def of(self, node: Node, adding: bool = True, alone: bool = True) -> _Sum:
        """`adding` is false in what is taken out, and `alone` in what is multiplied."""
        match node:
            case Dot():
                self._spend(len(self._others), node)
                numbers = self.numbers
                return {(numbers.setdefault(Variable(name), len(numbers)),): None for name in self._others}
            case Number(value) if value in (0, 1):
                self.intercept = adding == bool(value)
                return {}
            case Call("", (part,)) | Prefix("+", (part,)):
                return self.of(part, adding, alone)
            case Prefix("-", (part,)):
                self.of(part, not adding, alone)
                return {}
            case Call("offset") | Call("strata", _, ()) if adding and alone:
                return self._set_aside(node)
            case Name() | Call():
                self.named[variable := Variable.of(node)] = None
                return {self._term(variable): None}
            case Chain(("^",), (Name() as base, _)):
                raise Misuse(
                    node.at, f"^ crosses terms, so this is just {base}. For a power, write I({node})"
                )
            case Chain(("^",), (base, power)):
                return self._power(self.of(base, adding, False), power)
            case Chain(signs) if {"+", "-", "*", "/", ":", "%in%"}.issuperset(signs):
                return self._chain(node, adding, alone and signs[0] in "+-")
        raise Misuse(node.at, _no_term(node))

    def _set_aside(self, call: Call) -> _Sum:
        """What stands among the terms, but has no coefficient."""
        if call.function == "offset":
            self.offsets[of_rows(only_part(call))] = None
        else:
            self.strata |= dict.fromkeys(map(_stratum, call.parts))
        return {}

    def _term(self, variable: Variable) -> Product:
        if variable.factor and isinstance(variable.value, Name) and variable.value.key in self._factors:
            variable = Variable(variable.value)
        return (self.numbers.setdefault(variable, len(self.numbers)),)

    def _chain(self, node: Chain, adding: bool, alone: bool) -> _Sum:
        total = self.of(node.parts[0], adding, alone)
        for sign, part in zip(node.signs, node.parts[1:], strict=True):
            if sign not in "+-" and any(isinstance(side, Number) for side in (node.parts[0], part)):
                raise Misuse(node.at, f"{sign} joins terms here. For arithmetic, write I({node})")
            terms = self.of(part, adding != (sign == "-"), alone)
            self._spend(len(terms), part)
            if sign == "+":
                total |= terms
            elif sign == "-":
                for term in terms:
                    total.pop(term, None)
            elif sign == "*":
                total |= terms | self._crossed(total, terms, part)
            elif sign == "/":
                self._spend(len(total), part)
                total |= self._crossed([_joined(total)], terms, part)
            else:
                total = self._crossed(total, terms if sign == ":" else [_joined(terms)], part)
            self._check_size(total, part)
        return total

    def _power(self, terms: _Sum, power: Node) -> _Sum:
        if not (isinstance(power, Number) and power.value in range(1, MAX_INTERACTION + 1)):
            rule = f"^ gives interactions up to an order from 1 to {MAX_INTERACTION}"
            raise Misuse(power.at, f"{rule}. For a power of a column, write I(x^2)")
        total = terms
        for _ in range(int(power.value) - 1):
            total = self._crossed(terms, total, power)
        return total

    def _crossed(self, left: Collection[Product], right: Collection[Product], node: Node) -> _Sum:
        self._spend(len(left) * len(right), node)
        terms = dict.fromkeys(filter(None, map(_joined, product(left, right))))
        if max(map(len, terms), default=0) > MAX_INTERACTION:
            advice = "For all pairs, write (a + b + c)^2"
            raise Misuse(node.at, f"an interaction can join {MAX_INTERACTION} variables at most. {advice}")
        self._check_size(terms, node)
        return terms

    def _spend(self, steps: int, node: Node) -> None:
        self._steps += steps
        if self._steps > _MOST_STEPS:
            raise Misuse(node.at, "this expands to too many terms: name fewer interactions")

    def _check_size(self, terms: _Sum, node: Node) -> None:
        if len(terms) > MAX_COLUMNS:
            raise Misuse(node.at, f"this expands to over {MAX_COLUMNS:,} terms: name fewer interactions")


def _stratum(node: Node) -> Node:
    inside = unwrapped(node)
    if isinstance(inside, Call) and inside.function in ("factor", "as.factor"):
        inside = unwrapped(only_part(inside))
    if not (isinstance(of_rows(inside), Name) or is_condition(inside)):
        raise Misuse(node.at, "strata() takes columns or conditions, as in strata(sex, age >= 60)")
    return inside


def _joined(terms: Iterable[Product]) -> Product:
    return tuple(sorted(set(chain.from_iterable(terms))))


def _no_term(node: Node) -> str:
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
