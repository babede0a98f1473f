"""How a run ended: the model on stdout, and anything else on stderr."""

import logging
import sys
from collections.abc import Sequence

from rich.cells import cell_len

from dnadmm.ending import Ending, Exit, Status
from dnadmm.errors import InputError
from dnadmm.model import Model
from dnadmm.model_file import coefficient_table
from dnadmm.names import listing
from dnadmm_cli.logs import printable

_MOST_ROWS = 150
_STATISTICS = {"r_squared": "R²", "deviance": "deviance", "null_deviance": "null deviance"}

log = logging.getLogger("dnadmm")


def print_table(rows: Sequence[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are aligned to the left, and the rest to the right."""
    cells = [
        [f"{cell:.7g}" if isinstance(cell, float) else printable(str(cell)) for cell in row] for row in rows
    ]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        parts = (
            cell + gap if at < left else gap + cell
            for at, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        )
        print("  ".join(parts).rstrip())


def print_coefficients(model: Model) -> None:
    header, *rows = coefficient_table(model)
    shown = rows if len(rows) <= _MOST_ROWS else [row for row in rows if any(row[1:])][:_MOST_ROWS]
    print_table([header, *shown])
    if len(shown) < len(rows):
        print(f"… and {len(rows) - len(shown):,} more in model.json")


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
    if model.statistics:
        lines.append(", ".join(f"{_STATISTICS[key]} {value:.6g}" for key, value in model.statistics.items()))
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
