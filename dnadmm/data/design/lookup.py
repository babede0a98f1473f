"""Find the columns of the model that a name in the study stands for."""

from collections import defaultdict
from functools import cached_property

from dnadmm.base.errors import InputError
from dnadmm.base.names import column_key, listing
from dnadmm.data.design.encoding import Encoding
from dnadmm.study import Study
from dnadmm.study.formula.parser import parse
from dnadmm.study.formula.terms import Terms
from dnadmm.study.formula.tree import FormulaError


class CoefficientFinder:
    """This finds the positions of the design matrix's columns by name.

    A name is that of a column or of a term, as the model or a formula writes it, or `*` for all columns.
    """

    def __init__(self, encoding: Encoding) -> None:
        self._encoding = encoding

    def __call__(self, name: str, use: str = "bounds or groups") -> list[int]:
        """Find the name's columns, or raise an `InputError`. `use` says what the study does with the name."""
        found = self.find(name)
        if found is None:
            titles = listing([block.title for block in self._encoding.blocks])
            raise InputError(f"the study {use} {name!r}, which is not a column of the model: it has {titles}")
        return found

    def find(self, name: str) -> list[int] | None:
        """Find the name's columns, or return None if the model has no such column or term."""
        key = column_key(name)
        if key in self._by_key:
            return self._by_key[key]
        return self._find_as_formula(name)

    def _find_as_formula(self, text: str) -> list[int] | None:
        """Read the text as a formula's right side, so that `b:a` finds `a:b`, and `a*b` three terms."""
        try:
            terms = Terms.of(parse(text), others=())
        except FormulaError:
            return None
        keys = [column_key(variable.name) for variable in terms.variables]
        products = [frozenset(keys[at] for at in product) for product in terms.products]
        takes_variables_out = len(terms.named) != len(keys)
        if not products or takes_variables_out or any(product not in self._by_parts for product in products):
            return None
        return [at for product in products for at in self._by_parts[product]]

    def unpenalised(self, study: Study) -> list[int]:
        """List the columns that the study leaves unpenalised, in order."""
        return sorted({at for name in study.unpenalised for at in self(name, "leaves unpenalised")})

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        """Map `*`, the key of each term's title and the key of each column's name to their columns."""
        by_key = defaultdict(list, {"*": list(range(len(self._encoding.columns)))})
        for block in self._encoding.blocks:
            title_key = column_key(block.title)
            by_key[title_key] += block.span
            for at, key in enumerate(map(column_key, block.columns), block.start):
                if key != title_key:
                    by_key[key].append(at)
        return by_key

    @cached_property
    def _by_parts(self) -> dict[frozenset[str], range]:
        """Map the keys of each term's features, in any order, to the term's columns."""
        by_parts = {}
        for block in self._encoding.blocks:
            keys = frozenset(column_key(feature.stem or feature.name) for feature, _ in block.parts)
            by_parts[keys] = block.span
        return by_parts
