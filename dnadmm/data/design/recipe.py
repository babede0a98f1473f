"""What a study makes of a table's columns. Without a formula, its options choose those of `y ~ .`."""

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
from dnadmm.study.formula.terms import Terms, in_full
from dnadmm.study.formula.tree import Chain, Name, Node, columns_in
from dnadmm.study.formula.variables import Variable
from dnadmm.study.formula.whole import Formula, read_filter


@dataclass(frozen=True)
class Recipe:
    study: Study
    formula: Formula
    terms: Terms

    @classmethod
    def of(cls, study: Study, targets: Sequence[str], others: Sequence[str]) -> Self:
        """`.` stands for `others`, and `targets` are the response unless the study has a formula."""
        formula = study.parsed or Formula.on_all(targets)
        if study.cluster and not study.features and (ids := column_key(study.cluster)) not in study.factors:
            others = [name for name in others if column_key(name) != ids]
        if strata := {node.key for node in formula.outline.strata if isinstance(node, Name)}:
            others = [name for name in others if column_key(name) not in strata]
        return cls(study, formula, formula.terms(others, study.factors))

    @classmethod
    def behind(cls, study: Study, targets: Sequence[str], features: Sequence[str]) -> Self:
        """The recipe that made these features. The plain ones tell what `.` stood for."""
        named = study.parsed.outline.named if study.parsed else []
        computed = {_apart(v) if v.factor else v.name for v in named if v.factor or not v.column}
        return cls.of(study, targets, [name for name in features if name not in computed])

    @cached_property
    def features(self) -> dict[str, Variable]:
        """By the model's name for each, in the order of `terms.variables`."""
        variables = self.terms.variables
        names = [variable.name for variable in variables]
        if self.terms.named:  # the columns of a `.` alone have distinct names
            numbers = {variable.column for variable in variables if not variable.factor}
            names = [_apart(v) if v.factor and v.column in numbers else v.name for v in variables]
            for key, times in Counter(map(column_key, names)).most_common(1):
                if times > 1:
                    problem = f"the formula has two variables named {key}: put I() around a column in one"
                    raise public_error(problem)
        return dict(zip(names, variables, strict=True))

    @cached_property
    def computed(self) -> dict[str, Variable]:
        """The features that are not columns as they stand."""
        return {name: v for name, v in self.features.items() if not v.column} if self.terms.named else {}

    @property
    def targets(self) -> Sequence[str]:
        return (
            self.study.targets if self.study.formula else [Variable(y).name for y in self.formula.responses]
        )

    @cached_property
    def products(self) -> int:
        """As in a `Dataset`."""
        widths = [max(len(variable.knots) - 1, 1) for variable in self.terms.variables]
        crossed = (term for term in self.terms.products if len(term) > 1 or widths[term[0]] > 1)
        return sum(prod(widths[at] for at in term) for term in crossed)

    @cached_property
    def extras(self) -> dict[str, Node]:
        """As in a `Dataset`."""
        extras: dict[str, Sequence[Node]] = {
            "weights": [Name.of(self.study.weights)] if self.study.weights else [],
            "trials": self.formula.responses if self.study.has_trials else [],
            "offset": self.terms.offsets,
            "clusters": self.clusters,
            **{role: [time] for role, time in self.formula.times.items()},
        }
        return {role: _sum(parts) for role, parts in extras.items() if parts}

    @property
    def clusters(self) -> list[Name]:
        return [Name.of(self.study.cluster)] if self.study.cluster else []

    @cached_property
    def where(self) -> Node | None:
        return read_filter(self.study.where) if self.study.where else None

    @property
    def filters(self) -> list[Node]:
        return [self.where] if self.where else []

    @cached_property
    def predictors(self) -> list[Name]:
        """The columns that a prediction needs."""
        return columns_in(*(variable.value for variable in self.terms.variables), *self.terms.offsets)

    @cached_property
    def needed(self) -> list[Name]:
        """The columns in which a row must have a value to be fitted."""
        return columns_in(
            *self.formula.responses, *self.predictors, *self.extras.values(), *self.terms.strata
        )

    @property
    def inputs(self) -> list[Name]:
        """Those, and the filter's."""
        return columns_in(*self.needed, self.where) if self.where else self.needed

    @cached_property
    def labels(self) -> Name | None:
        """The response, if it is a column of classes."""
        left, study = self.formula.responses and self.formula.left, self.study
        return left if isinstance(left, Name) and not study.custom and study.family.classifies else None

    @cached_property
    def factors(self) -> dict[str, str]:
        """The features that have a column's levels, and the key of that column."""
        declared, features = self.study.factors, self.features.items()
        return {name: v.column for name, v in features if v.factor or (declared and v.column in declared)}

    @cached_property
    def levelled(self) -> set[str]:
        """The keys of the columns to read as levels."""
        others = [name for name, _ in self.texts()] + ([self.labels] if self.labels else []) + self.clusters
        events = self.formula.outcomes if self.formula.times else ()  # so that text there gets its own advice
        others += [node for node in (*events, *self.terms.strata) if isinstance(node, Name)]
        return {*self.study.factors, *self.factors.values(), *(name.key for name in others)}

    def texts(self) -> Iterator[tuple[Name, str]]:
        """Each text that a column is compared with."""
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
    """`levels` has every feature, with None for one that is no factor."""
    if not study.formula:
        features = tuple(Feature(name=name, levels=own) for name, own in levels.items())
        return Encoding(features=features, targets=tuple(targets))
    recipe = Recipe.behind(study, targets, list(levels))
    by_key = {column_key(name): own for name, own in levels.items()}
    features = tuple(_feature(name, v, by_key.get(column_key(name))) for name, v in recipe.features.items())
    products, factors = recipe.terms.products, {at for at, feature in enumerate(features) if feature.levels}
    coded = zip(products, in_full(products, factors, study.intercept), strict=True)
    terms = tuple(Term(features=product, in_full=full) for product, full in coded)
    return Encoding(features=features, targets=tuple(targets), terms=terms)


def _feature(name: str, variable: Variable, levels: tuple[str, ...] | None) -> Feature:
    if is_condition(variable.value) and not variable.knots:
        return Feature(name=name, levels=TRUTH_LEVELS, condition=True)
    return Feature(
        name=name, levels=levels, knots=variable.knots, stem=variable.name * (name != variable.name)
    )


def _apart(factor: Variable) -> str:
    """A factor's name, where the column's own is taken by its numbers."""
    return f"factor({factor.name})"


def _sum(parts: Sequence[Node]) -> Node:
    return Chain(("+",) * (len(parts) - 1), tuple(parts)) if len(parts) > 1 else parts[0]
