"""These classes are a fitted model as `model.json` holds it."""

from functools import cached_property
from operator import not_
from typing import Any, Literal, Self, TypeAlias

from pydantic import BaseModel, Field, FiniteFloat, model_validator

from dnadmm.base.ending import Ending, Status
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_MESSAGE_BYTES
from dnadmm.base.names import column_key
from dnadmm.data.design.encoding import Block, Encoding
from dnadmm.data.design.model_spec import ModelSpec
from dnadmm.protocol.answer import Answer, Convergence
from dnadmm.study import Study

ByName: TypeAlias = dict[str, float]

INTERCEPT = "(intercept)"


def _optional() -> Any:
    """Declare a field whose key is left out of the file when it is None."""
    return Field(None, exclude_if=lambda value: value is None)


class Optimality(BaseModel, frozen=True):
    """This is the certificate: the fit has converged if its residual is within the tolerance."""

    residual: float
    tolerance: float
    objective: float


class SiteRows(BaseModel, frozen=True):
    """This records how many of a site's rows were fitted and left out, with their checksum."""

    name: str
    rows: int
    left_out: int
    checksum: str


class Uncertainty(BaseModel, frozen=True):
    """This holds one coefficient's standard error, and the interval and test that follow from it."""

    standard_error: float
    low: float  # of the 95% confidence interval
    high: float
    p_value: float
    statistic: float | None = _optional()  # z or t
    ratio: float | None = _optional()  # the exponential of the coefficient, where that means something
    ratio_low: float | None = _optional()
    ratio_high: float | None = _optional()


class TermTest(BaseModel, frozen=True):
    """This is the Wald test that all of a term's coefficients are zero: χ² beside z, and F beside t."""

    term: str
    statistic: float
    df: int
    p_value: float


class Covariance(BaseModel, frozen=True):
    """This is the covariance matrix of the coefficients, with the names of its rows and columns."""

    names: list[str]
    matrix: list[list[float]]


class Uncertainties(BaseModel, frozen=True):
    """This holds the standard errors of a model, how they were found, and the tests of its terms.

    A run with an agent of the first release gives only the first two fields.
    """

    intercept: Uncertainty | None
    coefficients: dict[str, Uncertainty]  # without the columns that are constant or follow from others
    errors: str | None = _optional()  # classical, robust or clustered
    clusters: int | None = _optional()
    distribution: str | None = _optional()  # z or t
    ratio: str | None = _optional()  # what the ratios are called
    terms: tuple[TermTest, ...] = Field((), exclude_if=not_)
    covariance: Covariance | None = _optional()


class PenaltyPath(BaseModel, frozen=True):
    """This records a cross-validation. Every list has one entry for each penalty tried, largest first."""

    chosen: float
    minimum: float  # the penalty with the least validation loss
    one_standard_error: float  # the largest penalty whose loss is within one standard error of that
    l1: list[float]
    validation_loss: list[float]
    standard_error: list[float]
    intercept: list[float]
    coefficients: dict[str, list[float]]  # of the columns that are not zero throughout


class Relation(BaseModel, frozen=True):
    """In every fitted row, the column is the constant plus these other columns times their coefficients."""

    column: str
    constant: FiniteFloat
    coefficients: dict[str, FiniteFloat]
    tolerance: FiniteFloat  # in the column's units


class Model(Answer, frozen=True):
    """This is a fitted model, with the study, the sites and the certificate that it comes from.

    With several targets or classes, `intercept` and `coefficients` have an entry for each of the encoding's
    `outputs`. Where sites have intercepts of their own, `intercept` is for a new site.
    """

    format: Literal[1] = 1
    status: Status
    reason: str
    intercept: float | ByName
    coefficients: ByName | dict[str, ByName]
    rows: int
    iterations: int
    rounds: int
    solve_seconds: float = 0.0
    certificate: Optimality
    statistics: ByName = Field({})
    inference: Uncertainties | None = None
    path: PenaltyPath | None = None
    # A prediction must obey these to mean anything.
    relations: tuple[Relation, ...] = Field((), exclude_if=not_)
    notes: tuple[str, ...] = ()
    sites: tuple[SiteRows, ...]
    encoding: Encoding
    study: Study

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        """Check that the coefficients, intercepts and relations name just what the encoding has."""
        encoding = self.encoding
        # Each level's column repeats its feature's name, so a small file could ask for any amount of text.
        repeated_text = sum(len(feature.name) * len(feature.levels or ()) for feature in encoding.features)
        if repeated_text > MAX_MESSAGE_BYTES:
            raise ValueError("the names of the columns are longer than a model can be")
        if encoding.classes and not encoding.targets:
            raise ValueError("the classes have no target")

        columns = set(encoding.columns)
        outputs = encoding.outputs
        by_output = self.coefficients if encoding.is_nested else dict.fromkeys(outputs, self.coefficients)
        with_intercept = set(self.intercept) if isinstance(self.intercept, dict) else set(outputs[:1])
        if not outputs or set(by_output) != set(outputs) or with_intercept != set(outputs):
            raise ValueError("the intercepts and coefficients do not match the targets")
        if any(not isinstance(slopes, dict) or set(slopes) != columns for slopes in by_output.values()):
            raise ValueError("the coefficients do not match the encoding's columns")
        if not all(columns.issuperset((each.column, *each.coefficients)) for each in self.relations):
            raise ValueError("a relation has a column that the encoding lacks")
        return self

    @property
    def ending(self) -> Ending:
        return Ending(self.status, self.reason)

    @property
    def convergence(self) -> Convergence:
        return Convergence(self.iterations, self.certificate.residual, self.certificate.objective)

    @property
    def has_intercept(self) -> bool:
        """This says whether `intercept` was fitted. Otherwise it is zero."""
        study = self.study
        return study.intercept and study.has_family and study.likelihood.has_intercept

    @property
    def terms(self) -> list[Block]:
        """These are the terms in the user's order, which is the one to show them in.

        Without a formula the encoding has the order of the files, so they are sorted by the study's features.
        """
        position = {column_key(name): at for at, name in enumerate(self.study.features)}
        if not position:
            return self.encoding.blocks
        return sorted(self.encoding.blocks, key=lambda block: position.get(column_key(block.title), 0))

    @cached_property
    def spec(self) -> ModelSpec:
        """This makes the model's features from the columns of new rows."""
        names = [feature.name for feature in self.encoding.features]
        spec = ModelSpec.from_features(self.study, self.encoding.targets, names)
        if spec.features.keys() != set(names):
            raise InputError("the model is damaged: its formula does not give its features")
        return spec

    def by_target(self) -> dict[str, tuple[float, ByName]]:
        """Return each output's intercept and coefficients, however many there are."""
        coefficients: dict[str, Any] = self.coefficients
        if isinstance(self.intercept, dict):
            return {name: (self.intercept[name], coefficients[name]) for name in self.encoding.outputs}
        return {self.encoding.targets[0]: (self.intercept, coefficients)}
