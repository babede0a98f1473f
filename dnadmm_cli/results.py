"""How a run ended: the result on stdout, and anything else on stderr."""

import logging
import shutil
import sys

from dnadmm.analyses.rendering import ANY_WIDTH, Cells, aligned
from dnadmm.analyses.reporting import as_text
from dnadmm.base.ending import Ending, Exit, Status
from dnadmm.base.errors import InputError
from dnadmm.protocol.answer import Answer

INTERRUPTED = 130  # the exit status

log = logging.getLogger("dnadmm")


def print_table(rows: Cells, left: int = 1) -> None:
    for line in aligned(rows, left):
        print(line)


def print_result(answer: Answer) -> None:
    """Print the tables as wide as the terminal. In a file or a pipe they are not cut."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else ANY_WIDTH
    print(*as_text(answer, width), sep="\n", flush=True)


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
