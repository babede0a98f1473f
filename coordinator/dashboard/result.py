"""A model, cut down to what a page can show. The download has all of it."""

import heapq

from coordinator.dashboard.methods import methods
from dnadmm.analyses.model.document import Model, PenaltyPath
from dnadmm.analyses.model.summary import (
    Line,
    effect_texts,
    errors_in_words,
    labelled_statistics,
    lines_of,
    p_text,
    tests_of,
)

_MOST_COEFFICIENTS = 200  # of one target
_MOST_TARGETS = 50
_MOST_CURVES = 40


def model_view(model: Model) -> dict[str, object]:
    """Names are values and never keys, so that no name means anything to JavaScript."""
    lines, targets, inference = list(lines_of(model)), model.encoding.targets, model.inference
    ratio = inference and inference.ratio
    return {
        "targets": [_target(name, at, lines, bool(ratio)) for at, name in enumerate(targets[:_MOST_TARGETS])],
        "target_count": len(targets),
        "positive": model.encoding.positive,
        "statistics": labelled_statistics(model),
        "inference": inference
        and {"ratio": ratio, "distribution": inference.distribution, "errors": errors_in_words(model)},
        "tests": [vars(test) | {"p": p_text(test.p_value)} for test in tests_of(model)[:_MOST_COEFFICIENTS]],
        "methods": methods(model),
        "notes": model.notes,
        "path": model.path and _path(model.path),
    }


def _target(name: str, at: int, lines: list[Line], as_ratio: bool) -> dict[str, object]:
    slopes = [line for line in lines if line.term and not line.is_reference]
    nonzero = [line for line in slopes if line.values[at]]
    if cut := len(slopes) > _MOST_COEFFICIENTS:
        largest = heapq.nlargest(_MOST_COEFFICIENTS, nonzero, key=lambda line: abs(line.values[at]))
        lines = [line for line in lines if not line.term] + largest
    return {
        "name": name,
        "lines": [_line(line, at, as_ratio) for line in lines],
        "count": len(slopes),
        "nonzero": len(nonzero),
        "largest": _MOST_COEFFICIENTS if cut and len(nonzero) > _MOST_COEFFICIENTS else None,
    }


def _line(line: Line, at: int, as_ratio: bool) -> dict[str, object]:
    effect, interval = effect_texts(line, as_ratio)
    return {
        "name": line.name,
        "term": line.term,
        "value": line.values[at],
        "remark": line.remark,
        "compares": line.compares,
        "uncertainty": line.uncertainty,
        "effect": effect and f"{effect} ({interval})",
        "interval": effect_texts(line, as_ratio=False)[1],
        "p": line.uncertainty and p_text(line.uncertainty.p_value),
    }


def _path(path: PenaltyPath) -> dict[str, object]:
    curves = heapq.nlargest(
        _MOST_CURVES, path.coefficients.items(), key=lambda curve: max(map(abs, curve[1]))
    )
    return path.model_dump(exclude={"coefficients", "intercept"}) | {
        "curves": [{"name": name, "values": values} for name, values in curves],
        "curve_count": len(path.coefficients),
        "nonzero": [sum(map(bool, step)) for step in zip(*path.coefficients.values(), strict=True)],
    }
