"""How a run ended: the model on stdout, and anything else on stderr."""

import logging
import math
import shutil
import sys

from dnadmm.analyses.model.document import Model
from dnadmm.analyses.model.text import Rows, aligned, coefficient_lines, summary_lines
from dnadmm.base.ending import Ending, Exit, Status
from dnadmm.base.errors import InputError

INTERRUPTED = 130  # the exit status

log = logging.getLogger("dnadmm")


def print_table(rows: Rows, left: int = 1) -> None:
    for line in aligned(rows, left):
        print(line)


def print_coefficients(model: Model) -> None:
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    print(*coefficient_lines(model, room), sep="\n")


def print_summary(model: Model) -> None:
    print("", *summary_lines(model), sep="\n", flush=True)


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
