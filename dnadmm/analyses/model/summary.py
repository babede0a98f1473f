"""A model as its readers see it, in a terminal or on a page: lines of coefficients, and figures in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from dnadmm.analyses.model.document import INTERCEPT, ByName, Model, TermTest, Uncertainties, Uncertainty
from dnadmm.data.design.encoding import Block

_LEAST_P = 0.001
_STATISTICS = {
    "r_squared": "R²",
    "events": "events",
    "concordance": "concordance",
    "theta": "θ",
    "site_sd": "SD of sites' intercepts",
    "deviance": "deviance",
    "null_deviance": "null deviance",
    "df_residual": "residual df",
    "df_null": "",  # which the count of rows tells
    "dispersion": "dispersion",
    "log_likelihood": "log-likelihood",
    "aic": "AIC",
}


@dataclass(frozen=True)
class Line:
    name: str
    values: tuple[float, ...]  # the coefficient for each target
    term: str = ""
    uncertainty: Uncertainty | None = None
    remark: str = ""  # why it has no estimate: it is a "reference", or was "left out"
    compares: bool = True  # unlike the intercept, or a level that stands in for it

    @property
    def is_reference(self) -> bool:
        return self.remark == "reference"


def lines_of(model: Model) -> Iterator[Line]:
    """The intercept, then each term in the user's order, with a factor's reference level first.

    Several targets stand side by side, and classes one after another.
    """
    fitted = model.by_target()
    if not model.encoding.classes:
        return _lines(model, list(fitted.values()), "")
    return (line for name, own in fitted.items() for line in _lines(model, [own], name))


def _lines(model: Model, fitted: list[tuple[float, ByName]], output: str) -> Iterator[Line]:
    study, inference, named = model.study, model.inference, partial(model.encoding.qualified, output)
    known = inference or Uncertainties(intercept=None, coefficients={})
    if study.intercept and not study.custom and study.likelihood.has_intercept:
        uncertainty = known.intercept or (known.coefficients.get(named(INTERCEPT)) if output else None)
        yield Line(named(INTERCEPT), tuple(at for at, _ in fitted), uncertainty=uncertainty, compares=False)
    for term in model.terms:
        (feature, in_full), *others = term.parts
        if feature.levels and not (in_full or others or feature.condition):
            reference = named(feature.columns(in_full=True)[0])
            yield Line(reference, (0.0,) * len(fitted), term.title, remark="reference")
        for name in term.columns:
            values, uncertainty = tuple(own[name] for _, own in fitted), known.coefficients.get(named(name))
            remark = "left out" if inference and not uncertainty else ""
            yield Line(named(name), values, term.title, uncertainty, remark, _compares(term))


def tests_of(model: Model) -> list[TermTest]:
    """In the user's order."""
    tests = {test.term: test for test in model.inference.terms} if model.inference else {}
    return [tests[term.title] for term in model.terms if term.title in tests]


def labelled_statistics(model: Model) -> list[tuple[str, float]]:
    """One that has no label goes by its key."""
    labels = _STATISTICS | {key: key for key in model.statistics if key not in _STATISTICS}
    return [
        (label, model.statistics[key]) for key, label in labels.items() if label and key in model.statistics
    ]


def errors_in_words(model: Model) -> str:
    """As in "standard errors are …"."""
    if model.inference and model.inference.clusters:
        return (
            f"robust (HC0) over {model.inference.clusters:,} clusters of {model.study.cluster} within sites"
        )
    return "robust (HC0)" if model.study.robust else "model-based"


def p_text(p_value: float) -> str:
    return f"<{_LEAST_P}" if p_value < _LEAST_P else f"{p_value:.3f}"


def interval_texts(estimate: float, low: float, high: float, null: float = 0.0) -> tuple[str, str]:
    """An estimate and its interval, with the digits that its width calls for. `null` is 1 for a ratio."""
    scale = min(high - low, low * 10 if null else math.inf) or abs(estimate) or 1.0
    last = math.floor(math.log10(scale)) - 2  # the place of the last digit
    last = min(last + 1, -2) if null else last

    def text(value: float) -> str:
        if last >= -6 and abs(value) < 1e7:
            return f"{value:.{max(-last, 0)}f}"
        digits = math.floor(math.log10(abs(value) or scale)) - math.floor(math.log10(high - low or scale))
        return f"{value:.{min(max(digits, 0) + 2, 15)}g}"

    return text(estimate), f"{text(low)} to {text(high)}"


def effect_texts(line: Line, as_ratio: bool) -> tuple[str, str]:
    """The line's ratio or coefficient, and its interval, as far as it has them."""
    if not (found := line.uncertainty):
        return "", ""
    if not as_ratio:
        return interval_texts(line.values[0], found.low, found.high)
    if line.compares and found.ratio and found.ratio_low and found.ratio_high:
        return interval_texts(found.ratio, found.ratio_low, found.ratio_high, null=1.0)
    return "", ""


def _compares(term: Block) -> bool:
    return not all(feature.levels and in_full for feature, in_full in term.parts)
