"""Which of the model's columns a name in the study stands for."""

from collections import defaultdict
from contextlib import suppress
from functools import cached_property

from dnadmm.base.errors import InputError
from dnadmm.base.names import column_key, listing
from dnadmm.data.design.encoding import Encoding
from dnadmm.study import Study
from dnadmm.study.formula.parser import parse
from dnadmm.study.formula.terms import Terms
from dnadmm.study.formula.tree import Misuse


class ColumnFinder:
    """A name is that of a column or of a term, as the model or a formula writes it, or `*` for all."""

    def __init__(self, encoding: Encoding) -> None:
        self._encoding = encoding

    def __call__(self, name: str, use: str = "bounds or groups") -> list[int]:
        if (found := self.find(name)) is None:
            titles = listing([block.title for block in self._encoding.blocks])
            raise InputError(f"the study {use} {name!r}, which is not a column of the model: it has {titles}")
        return found

    def find(self, name: str) -> list[int] | None:
        if (key := column_key(name)) in self._by_key:
            return self._by_key[key]
        with suppress(Misuse):
            terms = Terms.of(parse(name), ())
            keys = [column_key(variable.name) for variable in terms.variables]
            products = [frozenset(keys[at] for at in product) for product in terms.products]
            if (
                products
                and len(terms.named) == len(keys)
                and all(product in self._by_parts for product in products)
            ):
                return [at for product in products for at in self._by_parts[product]]
        return None

    def unpenalised(self, study: Study) -> list[int]:
        return sorted({at for name in study.unpenalised for at in self(name, "leaves unpenalised")})

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        by_key = defaultdict(list, {"*": list(range(len(self._encoding.columns)))})
        for block in self._encoding.blocks:
            by_key[title := column_key(block.title)] += block.span
            for at, key in enumerate(map(column_key, block.columns), block.start):
                by_key[key] += [at] * (key != title)
        return by_key

    @cached_property
    def _by_parts(self) -> dict[frozenset[str], range]:
        blocks = self._encoding.blocks
        return {
            frozenset(column_key(f.stem or f.name) for f, _ in block.parts): block.span for block in blocks
        }
