"""An `Encoding` says what the sites agreed that the model's columns are. It is stored with the model."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from math import prod
from operator import not_
from typing import NamedTuple, Self

from pydantic import BaseModel, Field, model_validator

from dnadmm.base.errors import public_error
from dnadmm.base.limits import MAX_COLUMNS

TRUTH_LEVELS = ("false", "true")

_MAX_COMBINATIONS = 3 * MAX_COLUMNS  # of levels, with the references, in all terms together


class Feature(BaseModel, frozen=True):
    """A feature is a column of the table, or what a formula computes from some."""

    name: str
    levels: tuple[str, ...] | None = None  # None for a number; the first level is the reference
    knots: tuple[float, ...] = Field((), exclude_if=not_)  # of a spline, with its boundaries
    condition: bool = Field(False, exclude_if=not_)  # then its levels are `TRUTH_LEVELS`
    stem: str = Field("", exclude_if=not_)  # what its columns are named after, if not its name

    def columns(self, in_full: bool = False) -> list[str]:
        """Name the feature's columns in the design matrix. The reference level has one only if `in_full`."""
        if self.knots:
            return [f"{self.name}{number}" for number in range(1, len(self.knots))]
        if self.levels is None or (self.condition and not in_full):
            return [self.name]
        levels = self.levels if in_full else self.levels[1:]
        return [f"{self.stem or self.name}={level}" for level in levels]


class Term(BaseModel, frozen=True):
    """A term is a product of features, which are given by their positions in the encoding."""

    features: tuple[int, ...] = Field(min_length=1)
    in_full: tuple[int, ...] = ()  # the factors among them whose reference level has a column too


class Block(NamedTuple):
    """A block is one term's columns in the design matrix. The first feature's level changes fastest."""

    title: str
    start: int  # the position of its first column
    columns: list[str]
    parts: Sequence[tuple[Feature, bool]]  # each feature, and whether it is coded in full

    @property
    def span(self) -> range:
        """Return the positions of the block's columns."""
        return range(self.start, self.start + len(self.columns))


class Encoding(BaseModel, frozen=True):
    """An encoding lists a model's features, terms and targets, from which the names of its columns follow."""

    features: tuple[Feature, ...]
    targets: tuple[str, ...]
    positive: tuple[str, ...] = ()  # the labels that count as 1, in a logistic model
    negative: tuple[str, ...] = ()  # those that count as 0, unless the study's `positive` keeps them at home
    classes: tuple[str, ...] = Field((), exclude_if=not_)  # the labels, if each is a class of its own
    symmetric: bool = Field(False, exclude_if=not_)  # whether the first class has coefficients too
    terms: tuple[Term, ...] = Field((), exclude_if=not_)  # without a formula, each feature is a term

    @cached_property
    def blocks(self) -> list[Block]:
        """Lay out the terms side by side, and name their columns."""
        blocks = []
        start = 0
        for parts in self._parts_of_terms():
            (first, in_full), *others = parts
            title = first.name
            columns = first.columns(in_full)
            for feature, in_full in others:
                title += f":{feature.name}"
                columns = [f"{fast}:{slow}" for slow, fast in product(feature.columns(in_full), columns)]
            blocks.append(Block(title, start, columns, parts))
            start += len(columns)
        return blocks

    def _parts_of_terms(self) -> Iterator[list[tuple[Feature, bool]]]:
        """Yield the features of each term, each with whether it is coded in full."""
        if self.terms:
            for term in self.terms:
                yield [(self.features[at], at in term.in_full) for at in term.features]
        else:
            for feature in self.features:
                yield [(feature, False)]

    @cached_property
    def columns(self) -> list[str]:
        """Name the columns of the design matrix, without the intercept's."""
        return [column for block in self.blocks for column in block.columns]

    @property
    def predicted(self) -> list[str]:
        """Name what a row has a prediction for: each target, or each class as `target=label`."""
        return [f"{self.targets[0]}={label}" for label in self.classes] or list(self.targets)

    @property
    def variables(self) -> list[Feature]:
        """List the targets, with any classes as their levels, and then the features."""
        return [*(Feature(name=name, levels=self.classes or None) for name in self.targets), *self.features]

    @property
    def has_reference_class(self) -> bool:
        return bool(self.classes) and not self.symmetric

    @property
    def outputs(self) -> list[str]:
        """Name the targets or classes that have coefficients, which is all but a reference class."""
        return self.predicted[1:] if self.has_reference_class else self.predicted

    @property
    def is_nested(self) -> bool:
        """Tell whether a model holds its coefficients by output, as for several targets or classes."""
        return len(self.predicted) > 1

    def qualified(self, output: str, name: str) -> str:
        """Name a coefficient among those of all classes, as `output:name`. Without classes, give `name`."""
        return f"{output}:{name}" if self.classes else name

    @property
    def column_terms(self) -> list[str]:
        """Give the title of each column's term. Unlike a column's name, a title discloses no level."""
        return [block.title for block in self.blocks for _ in block.columns]

    @property
    def references(self) -> list[str]:
        """Name the class and the levels that others are compared with, each once, as `column=level`."""
        levels = []
        for block in self.blocks:
            for feature, in_full in block.parts:
                if feature.levels and not in_full and not feature.condition:
                    levels.append(feature.columns(in_full=True)[0])
        reference_class = self.predicted[:1] if self.has_reference_class else []
        return [*reference_class, *dict.fromkeys(levels)]

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        """Check the terms before any column is named, since a few crossed factors can make very many."""
        if not all(0 <= at < len(self.features) for term in self.terms for at in term.features):
            raise ValueError("a term has a feature that the model lacks")
        sizes = [len(feature.columns(in_full=True)) for feature in self.features] if self.terms else []
        if sum(prod(sizes[at] for at in term.features) for term in self.terms) > _MAX_COMBINATIONS:
            problem = f"the formula's terms would have over {MAX_COLUMNS:,} columns: cross fewer factors"
            raise public_error(problem)
        return self
