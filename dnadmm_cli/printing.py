"""Print how a run ended: the result goes to stdout, and anything else to stderr."""

import logging
import shutil
import sys

from dnadmm.analyses.rendering import ANY_WIDTH, Cells, aligned
from dnadmm.analyses.reporting import as_text
from dnadmm.base.ending import Ending, Exit, Status
from dnadmm.base.errors import InputError
from dnadmm.protocol.answer import Answer

INTERRUPTED = 130  # the exit status after Ctrl-C, as a shell reports it

log = logging.getLogger("dnadmm")


def print_table(rows: Cells, left: int = 1) -> None:
    """Print rows in aligned columns. The first `left` columns are flush left, and the others flush right."""
    for line in aligned(rows, left):
        print(line)


def print_result(answer: Answer) -> None:
    """Print the tables as wide as the terminal. In a file or a pipe they are not cut."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else ANY_WIDTH
    print(*as_text(answer, width), sep="\n", flush=True)


def explain_ending(ending: Ending, error: Exception | None, printed: bool) -> Exit:
    """Log what went wrong, if anything did, and return the exit status.

    `printed` says that the result was printed. It includes the reason for the ending, so the reason is not
    repeated if stdout is a terminal.
    """
    if isinstance(error, InputError):
        log.error("%s", error)
        return Exit.BAD_INPUT
    is_on_screen = printed and sys.stdout.isatty()
    if ending.status is Status.STOPPED:
        log.info("%s", ending.reason)
    elif ending.status is not Status.CONVERGED and not is_on_screen:
        log.error("%s", ending.reason, exc_info=error)
    return ending.exit()
