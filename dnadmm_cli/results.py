"""How a run ended: the model on stdout, and anything else on stderr."""

import logging
import math
import shutil
import sys
from collections.abc import Iterator, Sequence
from itertools import accumulate

from rich.cells import cell_len

from dnadmm.ending import Ending, Exit, Status
from dnadmm.errors import InputError
from dnadmm.model import Model, Uncertainties
from dnadmm.names import listing
from dnadmm.summary import (
    Line,
    effect_texts,
    errors_in_words,
    labelled_statistics,
    lines_of,
    p_text,
    tests_of,
)
from dnadmm_cli.logs import printable

_MOST_ROWS = 150
_FIGURES_IN_A_LINE = 5

log = logging.getLogger("dnadmm")


def print_table(rows: Sequence[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are aligned to the left, and the rest to the right."""
    cells = [list(map(_text, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        parts = (
            cell + gap if at < left else gap + cell
            for at, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        )
        print("  ".join(parts).rstrip())


def print_coefficients(model: Model) -> None:
    lines, targets, inference = list(lines_of(model)), model.encoding.targets, model.inference
    shown = lines if len(lines) <= _MOST_ROWS else [line for line in lines if any(line.values)][:_MOST_ROWS]
    header = ["name", *(targets if len(targets) > 1 else ["coefficient"])]
    rows = [[line.name, *(line.remark or value for value in line.values)] for line in shown]
    if inference:
        letter, ratio = inference.distribution, inference.ratio
        header += ["std. error", *filter(None, [letter]), "p", *filter(None, [ratio]), "95% interval"]
        for row, line in zip(rows, shown, strict=True):
            row += _inference_cells(line, inference) or [""] * (len(header) - len(row))
    for number, block in enumerate(_blocks([header, *rows])):
        print(end="\n" * (number > 0))
        print_table(block)
    if more := sum(not line.is_reference for line in lines) - sum(not line.is_reference for line in shown):
        print(f"… and {more:,} more in model.json")
    if tests := tests_of(model)[:_MOST_ROWS]:
        print()
        title = "Wald F" if inference and inference.distribution == "t" else "Wald χ²"
        cells = [[test.term, _statistic(test.statistic), test.df, p_text(test.p_value)] for test in tests]
        print_table([["term", title, "df", "p"], *cells])


def _inference_cells(line: Line, inference: Uncertainties) -> list[str]:
    if not (found := line.uncertainty):
        return []
    effect, interval = effect_texts(line, bool(inference.ratio))
    statistic = [_statistic(found.statistic or 0.0)] if inference.distribution else []
    ratio = [effect] if inference.ratio else []
    return [f"{found.standard_error:#.4g}".rstrip("."), *statistic, p_text(found.p_value), *ratio, interval]


def _statistic(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 1e6 else f"{value:.2g}"


def _blocks(rows: Sequence[Sequence[object]]) -> Iterator[list[tuple[object, ...]]]:
    """A table that is too wide for the terminal goes on below, with its first column again."""
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    names, *columns = zip(*rows, strict=True)
    while columns:
        widths = (max(cell_len(_text(cell)) for cell in column) + 2 for column in (names, *columns))
        count = max(1, sum(width - 2 <= room for width in accumulate(widths)) - 1)
        yield list(zip(names, *columns[:count], strict=True))
        columns = columns[count:]


def _text(cell: object) -> str:
    return f"{cell:.7g}" if isinstance(cell, float) else printable(str(cell))


def print_summary(model: Model) -> None:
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
    print("", *map(printable, [*lines, *model.notes]), sep="\n", flush=True)


def explain(ending: Ending, error: Exception | None, printed: bool) -> Exit:
    """Say what went wrong, if anything did. Gives the exit status."""
    if isinstance(error, InputError):
        log.error("%s", error)
        return Exit.BAD_INPUT
    if ending.status is Status.STOPPED:
        log.info("%s", ending.reason)
    elif ending.status is not Status.CONVERGED and not (printed and sys.stdout.isatty()):
        log.error("%s", ending.reason, exc_info=error)
    return ending.exit()
