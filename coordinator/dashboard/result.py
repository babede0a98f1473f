"""A model, cut down to what a page can show. The download has all of it."""

import heapq
from itertools import islice

from dnadmm.model import ByName, Model, PenaltyPath, Uncertainties
from dnadmm.model_file import INTERCEPT

_MOST_COEFFICIENTS = 200  # of one target
_MOST_TARGETS = 50
_MOST_CURVES = 40


def model_view(model: Model) -> dict[str, object]:
    """Names are values and never keys, so that no name means anything to JavaScript."""
    fitted = model.by_target()
    has_intercept = model.study.intercept and not model.study.custom
    return {
        "targets": [
            _target(name, intercept if has_intercept else None, slopes, model.inference)
            for name, (intercept, slopes) in islice(fitted.items(), _MOST_TARGETS)
        ],
        "target_count": len(fitted),
        "positive": model.encoding.positive,
        "statistics": list(model.statistics.items()),
        "notes": model.notes,
        "path": model.path and _path(model.path),
    }


def _target(
    name: str, intercept: float | None, slopes: ByName, inference: Uncertainties | None
) -> dict[str, object]:
    shown = list(slopes)
    if len(shown) > _MOST_COEFFICIENTS:
        shown = heapq.nlargest(_MOST_COEFFICIENTS, filter(slopes.get, shown), key=lambda c: abs(slopes[c]))
    known = inference or Uncertainties(intercept=None, coefficients={})
    constant = {"name": INTERCEPT, "value": intercept, "uncertainty": known.intercept}
    return {
        "name": name,
        "intercept": None if intercept is None else constant,
        "coefficients": [
            {"name": c, "value": slopes[c], "uncertainty": known.coefficients.get(c)} for c in shown
        ],
        "count": len(slopes),
        "nonzero": sum(map(bool, slopes.values())),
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
