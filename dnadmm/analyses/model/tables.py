"""A fitted model as tidy tables, with the lines that sum it up."""

from collections.abc import Iterator
from dataclasses import dataclass

from dnadmm.analyses.model.document import INTERCEPT, ByName, Model, PenaltyPath, Uncertainty
from dnadmm.analyses.rendering import MOST_ROWS, run_summary
from dnadmm.analyses.result import Record, Result
from dnadmm.base.names import listing
from dnadmm.data.design.encoding import Block

REFERENCE = "reference"
LEFT_OUT = "left out"

_STATISTICS_IN_A_LINE = 5
_STATISTICS = {
    "r_squared": "R²",
    "events": "events",
    "concordance": "concordance",
    "theta": "θ",
    "site_sd": "SD of sites' intercepts",
    "deviance": "deviance",
    "null_deviance": "null deviance",
    "df_residual": "residual df",
    "df_null": "",  # not shown, since the count of rows tells it
    "dispersion": "dispersion",
    "log_likelihood": "log-likelihood",
    "aic": "AIC",
}


def model_result(model: Model, kind: str, methods: str) -> Result:
    tables = {
        "coefficients": _coefficients(model),
        "term_tests": _term_tests(model),
        "targets": [
            {"target": name, "event": ", ".join(model.encoding.positive) or None}
            for name in model.encoding.targets
        ],
        "site_rows": [{"site": it.name, "rows": it.rows, "left_out": it.left_out} for it in model.sites],
    }
    scalars: dict[str, float] = {"rows": model.rows, **model.statistics, "rounds": model.rounds}
    scalars |= vars(model.convergence)
    if path := model.path:
        tables |= _path_tables(path)
        scalars |= {"l1": path.chosen, "l1_min": path.minimum, "l1_1se": path.one_standard_error}
    return Result(
        kind=kind,
        status=model.status,
        reason=model.reason,
        notes=model.notes,
        scalars=scalars,
        labels=_statistic_labels(model) | _inference_labels(model),
        summary=list(_summary(model)),
        methods=methods,
        tables=tables,
    )


def errors_in_words(model: Model) -> str:
    """Complete the sentence "Standard errors are …"."""
    if model.inference and model.inference.clusters:
        clusters = f"{model.inference.clusters:,} clusters of {model.study.cluster}"
        return f"robust (HC0) over {clusters} within sites"
    return "robust (HC0)" if model.study.robust else "model-based"


@dataclass(frozen=True)
class _Line:
    """One name in the table of coefficients."""

    name: str
    estimates: tuple[float, ...]  # one for each target
    variable: str = ""  # the title of the formula's term that it belongs to, or nothing for the intercept
    uncertainty: Uncertainty | None = None
    remark: str = ""  # why it has no estimate
    compares: bool = True  # unlike the intercept, or a level that stands in for it


def _coefficients(model: Model) -> list[Record]:
    """List the intercept and then each term in the user's order, with a factor's reference level first.

    With several targets, each name has a record for each of them. Classes stand one after another.
    """
    fitted = model.by_target()
    if model.encoding.classes:
        lines = [line for name, own in fitted.items() for line in _lines(model, [own], name)]
    else:
        lines = list(_lines(model, list(fitted.values()), ""))
    uncertainties = [line.uncertainty.model_dump() if line.uncertainty else {} for line in lines]
    given = {"standard_error"}.union(*uncertainties)
    keys = [key for key in Uncertainty.model_fields if key in given]
    return [
        {
            "term": line.name,
            "estimate": estimate,
            **{key: uncertainty.get(key) for key in keys},
            "target": target,
            "variable": line.variable or None,
            "compares": line.compares,
            "remark": line.remark or None,
        }
        for line, uncertainty in zip(lines, uncertainties, strict=True)
        for target, estimate in zip(model.encoding.targets, line.estimates, strict=True)
    ]


def _lines(model: Model, fitted: list[tuple[float, ByName]], output: str) -> Iterator[_Line]:
    """`fitted` has an intercept and coefficients for each target. `output` is their class, if any."""
    uncertainties = model.inference.coefficients if model.inference else {}

    def full_name(column: str) -> str:
        return model.encoding.qualified(output, column)

    if model.has_intercept:
        uncertainty = model.inference.intercept if model.inference else None
        if output:
            uncertainty = uncertainty or uncertainties.get(full_name(INTERCEPT))
        intercepts = tuple(intercept for intercept, _ in fitted)
        yield _Line(full_name(INTERCEPT), intercepts, uncertainty=uncertainty, compares=False)
    for term in model.terms:
        if reference := _reference_column(term):
            yield _Line(full_name(reference), (0.0,) * len(fitted), term.title, remark=REFERENCE)
        compares = not all(feature.levels and in_full for feature, in_full in term.parts)
        for column in term.columns:
            uncertainty = uncertainties.get(full_name(column))
            yield _Line(
                name=full_name(column),
                estimates=tuple(coefficients[column] for _, coefficients in fitted),
                variable=term.title,
                uncertainty=uncertainty,
                remark=LEFT_OUT if model.inference and not uncertainty else "",
                compares=compares,
            )


def _reference_column(term: Block) -> str:
    """Name the level that the others are compared with, if the term is a factor by itself."""
    (feature, in_full), *others = term.parts
    if not feature.levels or in_full or others or feature.condition:
        return ""
    return feature.columns(in_full=True)[0]


def _term_tests(model: Model) -> list[Record]:
    """List the Wald tests in the user's order of terms."""
    tests = {test.term: test for test in model.inference.terms} if model.inference else {}
    return [tests[term.title].model_dump() for term in model.terms if term.title in tests]


def _path_tables(path: PenaltyPath) -> dict[str, list[Record]]:
    """A step is a penalty's place on the path, from 0. A coefficient has no record where it is zero."""
    steps = [
        {
            "step": step,
            "l1": l1,
            "validation_loss": path.validation_loss[step],
            "standard_error": path.standard_error[step],
            "nonzero": sum(bool(curve[step]) for curve in path.coefficients.values()),
        }
        for step, l1 in enumerate(path.l1)
    ]
    coefficients = [
        {"term": name, "step": step, "estimate": estimate}
        for name, curve in path.coefficients.items()
        for step, estimate in enumerate(curve)
        if estimate
    ]
    return {"path": steps, "path_coefficients": coefficients}


def _statistic_labels(model: Model) -> dict[str, str]:
    """Label the statistics in the order to show them. One that has no label goes by its key."""
    labels = _STATISTICS | {key: key for key in model.statistics if key not in _STATISTICS}
    return {key: label for key, label in labels.items() if label and key in model.statistics}


def _inference_labels(model: Model) -> dict[str, str]:
    """Say which standard errors, test statistics and ratios the coefficients have."""
    if not model.inference:
        return {}
    labels = {
        "standard_error": errors_in_words(model),
        "statistic": model.inference.distribution,
        "ratio": model.inference.ratio,
    }
    return {key: label for key, label in labels.items() if label}


def _summary(model: Model) -> Iterator[str]:
    encoding = model.encoding
    yield f"{model.status.value}: {model.reason}"
    yield from run_summary(model, iterates=True)
    if left_out := [f"{site.left_out:,} at {site.name}" for site in model.sites if site.left_out]:
        yield f"incomplete rows left out: {listing(left_out)}"
    if references := encoding.references:
        noun = "reference levels" if len(references) > 1 else "reference level"
        yield f"{noun}: {listing(references, MOST_ROWS)}"
    if encoding.positive:
        yield f"the model predicts whether {encoding.targets[0]} is {listing(encoding.positive)}"
    if path := model.path:
        rules = f"min gives {path.minimum:.6g}, 1se gives {path.one_standard_error:.6g}"
        yield f"cross-validation chose l1 = {path.chosen:.6g} (--rule {rules})"
    figures = [f"{label} {model.statistics[key]:.7g}" for key, label in _statistic_labels(model).items()]
    for start in range(0, len(figures), _STATISTICS_IN_A_LINE):
        yield ", ".join(figures[start : start + _STATISTICS_IN_A_LINE])
    if model.inference and model.study.robust:
        yield f"standard errors are {errors_in_words(model)}"
