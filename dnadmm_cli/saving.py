"""Save and show the answer of a study, whether it ran on this machine or in a standing consortium."""

import logging
from collections.abc import Callable
from pathlib import Path

from coordinator.board import Board
from coordinator.dashboard.report import report
from dnadmm.analyses.analysis import SiteValues
from dnadmm.analyses.result_folder import REPORT
from dnadmm.analyses.saving import save_answer
from dnadmm.base.ending import Ending, Exit
from dnadmm.base.errors import InputError
from dnadmm.protocol.answer import Answer
from dnadmm_cli.printing import explain_ending, print_result

log = logging.getLogger("dnadmm")


def save_and_show(
    answer: Answer,
    board: Board,
    out: Path | None,
    site_values: SiteValues,
    ending: Ending,
    error: Exception | None = None,
    show: Callable[[Answer], None] = print_result,
) -> Exit:
    """Write the answer and its report to `out`, print it with `show`, and return the exit status.

    `site_values` are what the sites kept to themselves, such as their own intercepts. `error` is what went
    wrong at some site although the run gave an answer.
    """
    try:
        if out:
            names = save_answer(answer, out, site_values, extras={REPORT: lambda: report(board, answer)})
            log.info("wrote %s and %s to %s", ", ".join(names[:-1]), names[-1], out)
    except InputError as write_error:  # the result is still printed, so the run is not lost
        error = write_error
    show(answer)
    return explain_ending(ending, error, printed=True)
