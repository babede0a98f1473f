"""A result, cut down to what a page can show. The download has all of it.

The names of its tables choose the figures. Those of a model get the forest plot and the bars, and `path` the
charts of a cross-validation. Any other result is shown as its analysis lays it out.

Names from the user's data are values here and never keys, so that none means anything to JavaScript.
"""

import heapq

from dnadmm.analyses.analysis import analysis_of
from dnadmm.analyses.model.layout import effect_texts, p_text
from dnadmm.analyses.model.tables import REFERENCE
from dnadmm.analyses.reporting import result_of
from dnadmm.analyses.result import Record, Result
from dnadmm.protocol.answer import Answer

_MODEL_TABLES = {"coefficients", "term_tests", "targets"}
_MOST_COEFFICIENTS = 200  # of one target
_MOST_TARGETS = 50
_MOST_CURVES = 40


def result_views(answer: Answer | None) -> dict[str, object]:
    """Return the page's two parts on a result, of which at most one is not None."""
    if not answer:
        return {"model": None, "tables": None}
    result = result_of(answer)
    if result.tables.keys() >= _MODEL_TABLES:
        return {"model": _model_view(result), "tables": None}
    tables = {
        "grids": analysis_of(answer.study).grids(result),
        "remarks": [*result.summary, *result.notes],
        "methods": result.methods,
    }
    return {"model": None, "tables": tables}


def _model_view(result: Result) -> dict[str, object]:
    labels = result.labels
    targets = result.tables["targets"]
    inference = None
    if "standard_error" in labels:
        inference = {
            "ratio": labels.get("ratio"),
            "distribution": labels.get("statistic"),
            "errors": labels["standard_error"],
        }
    tests = result.tables["term_tests"][:_MOST_COEFFICIENTS]
    return {
        "targets": [_target_view(result, at) for at in range(min(len(targets), _MOST_TARGETS))],
        "target_count": len(targets),
        "event": targets[0]["event"],
        "statistics": [
            (label, result.scalars[key]) for key, label in labels.items() if key in result.scalars
        ],
        "inference": inference,
        "tests": [test | {"p": p_text(test["p_value"])} for test in tests],
        "methods": result.methods,
        "notes": result.notes,
        "path": _path_view(result) if "path" in result.tables else None,
    }


def _target_view(result: Result, position: int) -> dict[str, object]:
    """Show one target's coefficients, or of very many the intercept and the largest."""
    targets = result.tables["targets"]
    records = result.tables["coefficients"][position :: len(targets)]
    slopes = [record for record in records if record["variable"] and record["remark"] != REFERENCE]
    nonzero = [record for record in slopes if record["estimate"]]
    if len(slopes) > _MOST_COEFFICIENTS:
        largest = heapq.nlargest(_MOST_COEFFICIENTS, nonzero, key=lambda record: abs(record["estimate"]))
        records = [record for record in records if not record["variable"]] + largest
    return {
        "name": targets[position]["target"],
        "lines": [_line_view(record, as_ratio="ratio" in result.labels) for record in records],
        "count": len(slopes),
        "nonzero": len(nonzero),
        "largest": _MOST_COEFFICIENTS if len(nonzero) > _MOST_COEFFICIENTS else None,
    }


def _line_view(record: Record, as_ratio: bool) -> dict[str, object]:
    effect, effect_interval = effect_texts(record, as_ratio)
    _, interval = effect_texts(record, as_ratio=False)
    uncertainty = None
    if record["standard_error"] is not None:
        uncertainty = {key: record.get(key) for key in ("standard_error", "low", "high", "statistic")}
    return {
        "name": record["term"],
        "term": record["variable"] or "",
        "value": record["estimate"],
        "remark": record["remark"] or "",
        "compares": record["compares"],
        "uncertainty": uncertainty,
        "effect": f"{effect} ({effect_interval})" if effect else "",
        "interval": interval,
        "p": p_text(record["p_value"]) if uncertainty else None,
    }


def _path_view(result: Result) -> dict[str, object]:
    steps = result.tables["path"]
    curves: dict[str, list[float]] = {}
    for record in result.tables["path_coefficients"]:
        if record["term"] not in curves:
            curves[record["term"]] = [0.0] * len(steps)
        curves[record["term"]][record["step"]] = record["estimate"]
    largest = heapq.nlargest(_MOST_CURVES, curves, key=lambda name: max(map(abs, curves[name])))
    series = ("l1", "validation_loss", "standard_error", "nonzero")
    return {
        "chosen": result.scalars["l1"],
        "minimum": result.scalars["l1_min"],
        "one_standard_error": result.scalars["l1_1se"],
        **{key: [step[key] for step in steps] for key in series},
        "curves": [{"name": name, "values": curves[name]} for name in largest],
        "curve_count": len(curves),
    }
