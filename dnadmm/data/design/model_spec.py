"""Work out which of a table's columns a study needs, and what it computes from them.

A study without a formula is treated as `y ~ .`, and its options choose the columns.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Self

from dnadmm.base.errors import public_error
from dnadmm.base.names import column_key
from dnadmm.data.design.encoding import TRUTH_LEVELS, Encoding, Feature, Term
from dnadmm.study import Study
from dnadmm.study.formula.expressions import compared_with_text, is_condition
from dnadmm.study.formula.formula_and_filter import Formula, read_filter
from dnadmm.study.formula.terms import Terms, fully_coded_factors
from dnadmm.study.formula.tree import Chain, Name, SyntaxNode, columns_in
from dnadmm.study.formula.variables import Variable


@dataclass(frozen=True)
class ModelSpec:
    """This is a study's formula, expanded for one table. It holds names and expressions, but no rows."""

    study: Study
    formula: Formula
    terms: Terms

    @classmethod
    def of(cls, study: Study, targets: Sequence[str], others: Sequence[str]) -> Self:
        """Expand the study's formula, or `targets ~ .` if it has none.

        `.` stands for `others`, less the columns of strata. It also leaves out the column of clusters, unless
        the study lists its features or declares that column a factor.
        """
        formula = study.parsed_formula or Formula.on_all(targets)
        excluded = {node.key for node in formula.written_terms.strata if isinstance(node, Name)}
        if study.cluster and not study.features and column_key(study.cluster) not in study.factors:
            excluded.add(column_key(study.cluster))
        if excluded:
            others = [name for name in others if column_key(name) not in excluded]
        return cls(study, formula, formula.terms(others, study.factors))

    @classmethod
    def from_features(cls, study: Study, targets: Sequence[str], features: Sequence[str]) -> Self:
        """Rebuild the expansion that gave these features. The plain columns tell what `.` stood for."""
        named = study.parsed_formula.written_terms.named if study.parsed_formula else []
        not_columns = set()
        for variable in named:
            if variable.factor:
                not_columns.add(_explicit_factor_name(variable))
            elif not variable.column:
                not_columns.add(variable.name)
        return cls.of(study, targets, [name for name in features if name not in not_columns])

    @cached_property
    def features(self) -> dict[str, Variable]:
        """Map the model's name for each variable to that variable, in the order of `terms.variables`."""
        variables = self.terms.variables
        if not self.terms.named:  # the columns of a `.` alone have distinct names
            return {variable.name: variable for variable in variables}
        used_as_numbers = {variable.column for variable in variables if not variable.factor}
        names = []
        for variable in variables:
            is_ambiguous = variable.factor and variable.column in used_as_numbers
            names.append(_explicit_factor_name(variable) if is_ambiguous else variable.name)
        _check_distinct(names)
        return dict(zip(names, variables, strict=True))

    @cached_property
    def computed(self) -> dict[str, Variable]:
        """Select the features that are not columns as they stand."""
        if not self.terms.named:
            return {}
        return {name: variable for name, variable in self.features.items() if not variable.column}

    @property
    def targets(self) -> Sequence[str]:
        """Return the model's names for its targets."""
        if self.study.formula:
            return self.study.targets
        return [Variable(response).name for response in self.formula.responses]

    @cached_property
    def products(self) -> int:
        """Count the columns that interactions and splines add at least, with each factor as one column."""
        widths = [max(len(variable.knots) - 1, 1) for variable in self.terms.variables]
        crossed = (term for term in self.terms.products if len(term) > 1 or widths[term[0]] > 1)
        return sum(prod(widths[at] for at in term) for term in crossed)

    @cached_property
    def extras(self) -> dict[str, SyntaxNode]:
        """Map each role that the study uses in `Dataset.extras`, except "strata", to its expression."""
        extras: dict[str, Sequence[SyntaxNode]] = {
            "weights": [Name.of(self.study.weights)] if self.study.weights else [],
            "trials": self.formula.responses if self.study.has_trials else [],
            "offset": self.terms.offsets,
            "clusters": self.clusters,
            **{role: [time] for role, time in self.formula.times.items()},
        }
        return {role: _sum(parts) for role, parts in extras.items() if parts}

    @property
    def clusters(self) -> list[Name]:
        """List the column that identifies clusters, or nothing if the study has none."""
        return [Name.of(self.study.cluster)] if self.study.cluster else []

    @cached_property
    def where(self) -> SyntaxNode | None:
        return read_filter(self.study.where) if self.study.where else None

    @property
    def filters(self) -> list[SyntaxNode]:
        """List the condition of `--where`, or nothing if the study has none."""
        return [self.where] if self.where else []

    @cached_property
    def predictors(self) -> list[Name]:
        """List the columns that a prediction needs."""
        return columns_in(*(variable.value for variable in self.terms.variables), *self.terms.offsets)

    @cached_property
    def needed(self) -> list[Name]:
        """List the columns in which a row must have a value to be fitted."""
        return columns_in(
            *self.formula.responses, *self.predictors, *self.extras.values(), *self.terms.strata
        )

    @property
    def inputs(self) -> list[Name]:
        """List all the columns that a fit reads: the `needed` ones, and those of the filter."""
        return columns_in(*self.needed, self.where) if self.where else self.needed

    @cached_property
    def labels(self) -> Name | None:
        """Return the response if it is one column that holds the labels of classes."""
        if not self.formula.responses:
            return None
        left = self.formula.left
        if isinstance(left, Name) and self.study.needs.response and self.study.family.classifies:
            return left
        return None

    @cached_property
    def factors(self) -> dict[str, str]:
        """Map the name of each feature that has a column's levels to the key of that column."""
        declared = self.study.factors
        return {
            name: variable.column
            for name, variable in self.features.items()
            if variable.factor or (declared and variable.column in declared)
        }

    @cached_property
    def categorical_keys(self) -> set[str]:
        """Collect the keys of the columns to read as levels, and not as numbers."""
        nodes: list[SyntaxNode] = [name for name, _ in self.texts()]
        nodes += [*self.clusters, *self.terms.strata]
        if self.labels:
            nodes.append(self.labels)
        if self.formula.times:
            nodes += self.formula.outcomes  # so that an event that is text gets its own advice
        keys = {node.key for node in nodes if isinstance(node, Name)}
        return {*self.study.factors, *self.factors.values(), *keys}

    def texts(self) -> Iterator[tuple[Name, str]]:
        """Yield each column that the formula or the filter compares with a text, and that text."""
        computed = (variable.value for variable in self.terms.named)
        for node in (
            *self.formula.responses,
            *computed,
            *self.terms.offsets,
            *self.terms.strata,
            *self.filters,
        ):
            yield from compared_with_text(node)


def encode(study: Study, levels: Mapping[str, tuple[str, ...] | None], targets: Sequence[str]) -> Encoding:
    """Make the model's encoding. `levels` has every feature's agreed levels, or None if it is no factor."""
    if not study.formula:
        features = tuple(Feature(name=name, levels=own) for name, own in levels.items())
        return Encoding(features=features, targets=tuple(targets))
    spec = ModelSpec.from_features(study, targets, list(levels))
    levels_by_key = {column_key(name): own for name, own in levels.items()}
    features = tuple(
        _feature(name, variable, levels_by_key.get(column_key(name)))
        for name, variable in spec.features.items()
    )
    products = spec.terms.products
    factors = {at for at, feature in enumerate(features) if feature.levels}
    coded = zip(products, fully_coded_factors(products, factors, study.intercept), strict=True)
    terms = tuple(Term(features=product, in_full=full) for product, full in coded)
    return Encoding(features=features, targets=tuple(targets), terms=terms)


def _feature(name: str, variable: Variable, levels: tuple[str, ...] | None) -> Feature:
    """Describe a variable for the encoding. The columns of a feature `factor(x)` are named after x."""
    if is_condition(variable.value) and not variable.knots:
        return Feature(name=name, levels=TRUTH_LEVELS, condition=True)
    stem = "" if name == variable.name else variable.name
    return Feature(name=name, levels=levels, knots=variable.knots, stem=stem)


def _check_distinct(names: Sequence[str]) -> None:
    """Refuse a formula in which two variables have names that count as the same."""
    counts = Counter(map(column_key, names))
    if len(counts) < len(names):
        key, _ = counts.most_common(1)[0]
        raise public_error(f"the formula has two variables named {key}: put I() around a column in one")


def _explicit_factor_name(factor: Variable) -> str:
    """Name a factor as `factor(x)`, for a model that also uses the column x as numbers."""
    return f"factor({factor.name})"


def _sum(parts: Sequence[SyntaxNode]) -> SyntaxNode:
    """Make the expression that adds the parts up."""
    return Chain(("+",) * (len(parts) - 1), tuple(parts)) if len(parts) > 1 else parts[0]
