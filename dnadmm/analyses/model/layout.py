"""The tables of a model's result, laid out for a reader and for `coefficients.csv`."""

import math
from collections.abc import Sequence

from dnadmm.analyses.model.document import Uncertainty
from dnadmm.analyses.model.tables import REFERENCE
from dnadmm.analyses.rendering import MOST_ROWS, Grid, cell_text
from dnadmm.analyses.result import Record, Result

_LEAST_P = 0.001


def model_grids(result: Result) -> list[Grid]:
    grids = [_coefficient_grid(result)]
    if result.tables["term_tests"]:
        grids.append(_test_grid(result))
    return grids


def coefficient_table(result: Result) -> list[list[str | float]]:
    """Return the rows of `coefficients.csv`: a header, the intercept, and then a row for each column."""
    lines = [line for line in _by_name(result) if line[0]["remark"] != REFERENCE]
    keys = [key for key in Uncertainty.model_fields if any(line[0].get(key) is not None for line in lines)]
    ratio = result.labels.get("ratio", "ratio").replace(" ", "_")
    header = ["name", *_estimate_headings(result), *(key.replace("ratio", ratio) for key in keys)]
    rows: list[list[str | float]] = [list(header)]
    for line in lines:
        first = line[0]
        figures = ["" if first[key] is None else first[key] for key in keys]
        rows.append([first["term"], *(record["estimate"] for record in line), *figures])
    return rows


def p_text(p_value: float) -> str:
    return f"<{_LEAST_P}" if p_value < _LEAST_P else f"{p_value:.3f}"


def effect_texts(record: Record, as_ratio: bool) -> tuple[str, str]:
    """Write a coefficient or its ratio, and the interval of that. Both are empty if it has none."""
    if record["standard_error"] is None:
        return "", ""
    if not as_ratio:
        return interval_texts(record["estimate"], record["low"], record["high"])
    if record["compares"] and record.get("ratio"):
        return interval_texts(record["ratio"], record["ratio_low"], record["ratio_high"], is_ratio=True)
    return "", ""


def interval_texts(estimate: float, low: float, high: float, is_ratio: bool = False) -> tuple[str, str]:
    """Write an estimate and its interval, with as many digits as the interval's width calls for."""
    width = high - low
    # A ratio's lower end must keep some digits too, however wide the interval is.
    scale = min(width, 10 * low) if is_ratio else width
    scale = scale or abs(estimate) or 1.0
    last_place = _first_place(scale) - 2
    if is_ratio:
        last_place = min(last_place + 1, -2)

    def text(value: float) -> str:
        if last_place >= -6 and abs(value) < 1e7:
            return f"{value:.{max(-last_place, 0)}f}"
        places_above_width = _first_place(abs(value) or scale) - _first_place(width or scale)
        digits = min(max(places_above_width, 0) + 2, 15)
        return f"{value:.{digits}g}"

    return text(estimate), f"{text(low)} to {text(high)}"


def _first_place(size: float) -> int:
    """Return the power of ten of the first digit."""
    return math.floor(math.log10(size))


def _by_name(result: Result) -> list[Sequence[Record]]:
    """Group the coefficients into lines. A line has one name, and a record for each target."""
    records = result.tables["coefficients"]
    targets = len(result.tables["targets"])
    return [records[start : start + targets] for start in range(0, len(records), targets)]


def _estimate_headings(result: Result) -> list[str]:
    targets = [record["target"] for record in result.tables["targets"]]
    return targets if len(targets) > 1 else ["coefficient"]


def _coefficient_grid(result: Result) -> Grid:
    """A model that is too long to show whole is shown by its first coefficients that are not zero."""
    lines = _by_name(result)
    shown = lines
    if len(lines) > MOST_ROWS:
        shown = [line for line in lines if any(record["estimate"] for record in line)][:MOST_ROWS]
    inference = _inference_headings(result)
    rows = []
    for line in shown:
        estimates = [record["remark"] or cell_text(record["estimate"]) for record in line]
        cells = _inference_cells(line[0], result)
        rows.append([line[0]["term"], *estimates, *(cells.get(key, "") for key in inference)])
    more = _count_coefficients(lines) - _count_coefficients(shown)
    return Grid(
        table="coefficients",
        title="Coefficients",
        header=["name", *_estimate_headings(result), *inference.values()],
        rows=rows,
        omitted=f"… and {more:,} more in model.json" if more else "",
    )


def _count_coefficients(lines: Sequence[Sequence[Record]]) -> int:
    return sum(line[0]["remark"] != REFERENCE for line in lines)


def _inference_headings(result: Result) -> dict[str, str]:
    """Return the headings of the columns that follow the estimate, by their keys in `_inference_cells`."""
    if "standard_error" not in result.labels:
        return {}
    headings = {
        "standard_error": "std. error",
        "statistic": result.labels.get("statistic"),
        "p_value": "p",
        "ratio": result.labels.get("ratio"),
        "interval": "95% interval",
    }
    return {key: heading for key, heading in headings.items() if heading}


def _inference_cells(record: Record, result: Result) -> dict[str, str]:
    if record["standard_error"] is None:
        return {}
    effect, interval = effect_texts(record, as_ratio="ratio" in result.labels)
    return {
        "standard_error": f"{record['standard_error']:#.4g}".rstrip("."),
        "statistic": _statistic_text(record.get("statistic") or 0.0),
        "p_value": p_text(record["p_value"]),
        "ratio": effect,
        "interval": interval,
    }


def _test_grid(result: Result) -> Grid:
    statistic = "Wald F" if result.labels.get("statistic") == "t" else "Wald χ²"
    rows = [
        [test["term"], _statistic_text(test["statistic"]), str(test["df"]), p_text(test["p_value"])]
        for test in result.tables["term_tests"][:MOST_ROWS]
    ]
    return Grid("term_tests", "Terms of several columns", ["term", statistic, "df", "p"], rows)


def _statistic_text(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 1e6 else f"{value:.2g}"
