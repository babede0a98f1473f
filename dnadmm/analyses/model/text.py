"""A model laid out as text or HTML: its coefficients, the tests of its terms, and a summary."""

import html
import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import TypeAlias

from rich.cells import cell_len

from dnadmm.analyses.model.document import Model, Uncertainties
from dnadmm.analyses.model.summary import (
    Line,
    effect_texts,
    errors_in_words,
    labelled_statistics,
    lines_of,
    p_text,
    tests_of,
)
from dnadmm.base.names import listing, printable

Rows: TypeAlias = Sequence[Sequence[object]]

_MOST_ROWS = 150
_FIGURES_IN_A_LINE = 5


def aligned(rows: Rows, left: int = 1) -> Iterator[str]:
    """The first `left` columns are aligned to the left, and the rest to the right."""
    cells = [list(map(_text, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        parts = (
            cell + gap if at < left else gap + cell
            for at, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        )
        yield "  ".join(parts).rstrip()


def coefficient_lines(model: Model, room: float = math.inf) -> Iterator[str]:
    """A table that is wider than `room` goes on below, with its first column again."""
    rows, omitted = _coefficients(model)
    for number, block in enumerate(_blocks(rows, room)):
        yield from [""] * (number > 0)
        yield from aligned(block)
    yield from omitted
    if tests := _tests(model):
        yield ""
        yield from aligned(tests)


def summary_lines(model: Model) -> list[str]:
    sites = f"{len(model.sites)} site{'s' * (len(model.sites) > 1)}"
    lines = [
        f"{model.status.value}: {model.reason}",
        f"{model.rows:,} rows at {sites}, {model.rounds:,} rounds, {model.solve_seconds:.2f} s",
        "masked run: sites learnt pooled totals, and no site's own sums"
        if model.study.masked
        else "open run: a site's neighbours saw its iterates and sums",
    ]
    if left_out := [f"{site.left_out:,} at {site.name}" for site in model.sites if site.left_out]:
        lines.append(f"incomplete rows left out: {listing(left_out)}")
    if references := model.encoding.references:
        lines.append(f"reference level{'s' * (len(references) > 1)}: {listing(references, _MOST_ROWS)}")
    if model.encoding.positive:
        lines.append(
            f"the model predicts whether {model.encoding.targets[0]} is {listing(model.encoding.positive)}"
        )
    if path := model.path:
        rules = f"min gives {path.minimum:.6g}, 1se gives {path.one_standard_error:.6g}"
        lines.append(f"cross-validation chose l1 = {path.chosen:.6g} (--rule {rules})")
    figures = [f"{label} {value:.7g}" for label, value in labelled_statistics(model)]
    lines += [
        ", ".join(figures[at : at + _FIGURES_IN_A_LINE]) for at in range(0, len(figures), _FIGURES_IN_A_LINE)
    ]
    if model.inference and model.study.robust:
        lines.append(f"standard errors are {errors_in_words(model)}")
    return list(map(printable, [*lines, *model.notes]))


def as_html(model: Model) -> str:
    """The same tables and summary."""
    rows, omitted = _coefficients(model)
    tables = (_html_table(table) for table in (rows, _tests(model)) if table)
    summary = "<br>".join(map(_escaped, [*omitted, *summary_lines(model)]))
    return f"<div>{''.join(tables)}<p>{summary}</p></div>"


def _html_table(rows: Rows) -> str:
    def line(row: Sequence[object], tag: str) -> str:
        name, *others = map(_escaped, row)
        cells = "".join(f'<{tag} style="text-align: right">{cell}</{tag}>' for cell in others)
        return f'<tr><th style="text-align: left">{name}</th>{cells}</tr>'

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"


def _coefficients(model: Model) -> tuple[Rows, list[str]]:
    """With a header; and a line on those that are not shown, if any."""
    lines, targets, inference = list(lines_of(model)), model.encoding.targets, model.inference
    shown = lines if len(lines) <= _MOST_ROWS else [line for line in lines if any(line.values)][:_MOST_ROWS]
    header = ["name", *(targets if len(targets) > 1 else ["coefficient"])]
    rows = [[line.name, *(line.remark or value for value in line.values)] for line in shown]
    if inference:
        letter, ratio = inference.distribution, inference.ratio
        header += ["std. error", *filter(None, [letter]), "p", *filter(None, [ratio]), "95% interval"]
        for row, line in zip(rows, shown, strict=True):
            row += _inference_cells(line, inference) or [""] * (len(header) - len(row))
    more = sum(not line.is_reference for line in lines) - sum(not line.is_reference for line in shown)
    return [header, *rows], [f"… and {more:,} more in model.json"] if more else []


def _tests(model: Model) -> Rows:
    title = "Wald F" if model.inference and model.inference.distribution == "t" else "Wald χ²"
    tests = tests_of(model)[:_MOST_ROWS]
    cells = [[test.term, _statistic(test.statistic), test.df, p_text(test.p_value)] for test in tests]
    return [["term", title, "df", "p"], *cells] if cells else []


def _inference_cells(line: Line, inference: Uncertainties) -> list[str]:
    if not (found := line.uncertainty):
        return []
    effect, interval = effect_texts(line, bool(inference.ratio))
    statistic = [_statistic(found.statistic or 0.0)] if inference.distribution else []
    ratio = [effect] if inference.ratio else []
    return [f"{found.standard_error:#.4g}".rstrip("."), *statistic, p_text(found.p_value), *ratio, interval]


def _statistic(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 1e6 else f"{value:.2g}"


def _blocks(rows: Rows, room: float) -> Iterator[Rows]:
    names, *columns = zip(*rows, strict=True)
    while columns:
        widths = (max(cell_len(_text(cell)) for cell in column) + 2 for column in (names, *columns))
        count = max(1, sum(width - 2 <= room for width in accumulate(widths)) - 1)
        yield list(zip(names, *columns[:count], strict=True))
        columns = columns[count:]


def _text(cell: object) -> str:
    return f"{cell:.7g}" if isinstance(cell, float) else printable(str(cell))


def _escaped(cell: object) -> str:
    return html.escape(_text(cell))
