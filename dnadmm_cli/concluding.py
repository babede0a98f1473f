"""The end of a study, wherever it ran: store its result, show it, and give the exit status."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path

from coordinator.board import Board
from coordinator.dashboard.report import report
from dnadmm.analyses.answer import Answer
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.model.file import coefficient_table, save_model
from dnadmm.analyses.model.site_intercepts import site_files
from dnadmm.analyses.result_folder import COEFFICIENTS, REPORT
from dnadmm.analyses.table_one.document import Description
from dnadmm.analyses.table_one.file import save_description
from dnadmm.base.ending import Ending, Exit
from dnadmm.base.errors import InputError
from dnadmm.base.spreadsheets import to_csv
from dnadmm_cli.first_table import print_description
from dnadmm_cli.results import explain, print_coefficients, print_summary

log = logging.getLogger("dnadmm")


def conclude(
    answer: Answer,
    board: Board,
    out: Path | None,
    intercepts: Mapping[str, float | None],
    ending: Ending,
    error: Exception | None = None,
    show: Callable[[Model], None] = print_coefficients,
) -> Exit:
    try:
        if out:
            _store(answer, board, out, intercepts)
    except InputError as unwritten:  # the result is still printed, so the run is not lost
        error = unwritten
    if isinstance(answer, Description):
        print_description(answer)
    else:
        show(answer)
        print_summary(answer)
    return explain(ending, error, printed=True)


def _store(answer: Answer, board: Board, out: Path, intercepts: Mapping[str, float | None]) -> None:
    if isinstance(answer, Description):
        save_description(answer, out)
        log.info("wrote table.json and table.csv to %s", out)
    else:
        companions = {
            COEFFICIENTS: lambda: to_csv(coefficient_table(answer)).encode(),
            REPORT: lambda: report(board, answer),
        }
        save_model(answer, out, companions | site_files(answer, intercepts))
        log.info("wrote model.json, coefficients.csv and report.html to %s", out)
