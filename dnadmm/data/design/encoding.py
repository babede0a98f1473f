"""What the sites agreed that the model's columns are. It is stored with the model."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from math import prod
from operator import not_
from typing import NamedTuple, Self

from pydantic import BaseModel, Field, model_validator

from dnadmm.base.errors import public_error
from dnadmm.base.limits import MAX_COLUMNS

TRUTH_LEVELS = ("false", "true")

_MOST_CELLS = 3 * MAX_COLUMNS  # combinations of levels, with the references, in all terms together


class Feature(BaseModel, frozen=True):
    """A column of the table, or what a formula computes of some."""

    name: str
    levels: tuple[str, ...] | None = None  # None for a number; the first level is the reference
    knots: tuple[float, ...] = Field((), exclude_if=not_)  # of a spline, with its boundaries
    condition: bool = Field(False, exclude_if=not_)  # then its levels are `TRUTH_LEVELS`
    stem: str = Field("", exclude_if=not_)  # what its columns are named after, if not its name

    def columns(self, in_full: bool = False) -> list[str]:
        if self.knots:
            return [f"{self.name}{number}" for number in range(1, len(self.knots))]
        if self.levels is None or (self.condition and not in_full):
            return [self.name]
        return [f"{self.stem or self.name}={level}" for level in self.levels[not in_full :]]


class Term(BaseModel, frozen=True):
    """A product of features, which are given by their positions."""

    features: tuple[int, ...] = Field(min_length=1)
    in_full: tuple[int, ...] = ()  # the factors among them whose reference level has a column too


class Block(NamedTuple):
    """A term and its columns, in which the first feature's level changes fastest."""

    title: str
    start: int  # the position of its first column
    columns: list[str]
    parts: Sequence[tuple[Feature, bool]]  # each feature, and whether it is coded in full

    @property
    def span(self) -> range:
        return range(self.start, self.start + len(self.columns))


class Encoding(BaseModel, frozen=True):
    features: tuple[Feature, ...]
    targets: tuple[str, ...]
    positive: tuple[str, ...] = ()  # the labels that count as 1, in a logistic model
    negative: tuple[str, ...] = ()  # those that count as 0, unless the study's `positive` keeps them at home
    classes: tuple[str, ...] = Field((), exclude_if=not_)  # the labels, if each is a class of its own
    symmetric: bool = Field(False, exclude_if=not_)  # whether the first has coefficients, or is the reference
    terms: tuple[Term, ...] = Field((), exclude_if=not_)  # without a formula, each feature is a term

    @cached_property
    def blocks(self) -> list[Block]:
        terms = [[(self.features[at], at in term.in_full) for at in term.features] for term in self.terms]
        blocks, start = [], 0
        for parts in terms or ([(feature, False)] for feature in self.features):
            (first, in_full), *others = parts
            title, columns = first.name, first.columns(in_full)
            for feature, in_full in others:
                title += f":{feature.name}"
                columns = [f"{fast}:{slow}" for slow, fast in product(feature.columns(in_full), columns)]
            blocks.append(Block(title, start, columns, parts))
            start += len(columns)
        return blocks

    @cached_property
    def columns(self) -> list[str]:
        return [column for block in self.blocks for column in block.columns]

    @property
    def predicted(self) -> list[str]:
        """What a row has a prediction for: each target, or each class as `target=label`."""
        return [f"{self.targets[0]}={label}" for label in self.classes] or list(self.targets)

    @property
    def variables(self) -> list[Feature]:
        """The targets, with any classes as their levels, and then the features."""
        return [*(Feature(name=name, levels=self.classes or None) for name in self.targets), *self.features]

    @property
    def has_reference_class(self) -> bool:
        return bool(self.classes) and not self.symmetric

    @property
    def outputs(self) -> list[str]:
        """Those of them that have coefficients."""
        return self.predicted[self.has_reference_class :]

    @property
    def is_nested(self) -> bool:
        """Whether a model holds its coefficients by output."""
        return len(self.predicted) > 1

    def qualified(self, output: str, name: str) -> str:
        """A coefficient's name among those of all classes."""
        return f"{output}:{name}" if self.classes else name

    @property
    def owners(self) -> list[str]:
        """Each column's term, which names no level."""
        return [block.title for block in self.blocks for _ in block.columns]

    @property
    def references(self) -> list[str]:
        """The levels that other levels are compared with, as `column=level`."""
        parts = (part for block in self.blocks for part in block.parts)
        compared = (feature for feature, in_full in parts if feature.levels and not in_full)
        levels = dict.fromkeys(feature.columns(True)[0] for feature in compared if not feature.condition)
        return [*self.predicted[: self.has_reference_class], *levels]

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        """Before any column is named, since a few factors can make very many."""
        if not all(0 <= at < len(self.features) for term in self.terms for at in term.features):
            raise ValueError("a term has a feature that the model lacks")
        sizes = [len(feature.columns(in_full=True)) for feature in self.features] if self.terms else []
        if sum(prod(sizes[at] for at in term.features) for term in self.terms) > _MOST_CELLS:
            problem = f"the formula's terms would have over {MAX_COLUMNS:,} columns: cross fewer factors"
            raise public_error(problem)
        return self
