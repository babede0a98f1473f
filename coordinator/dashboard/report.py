"""`report.html` is the page of a run, frozen in one file that needs no server."""

import time
from pathlib import Path

from coordinator.board import Board
from coordinator.dashboard.document import RUN_PAGE, page_html
from coordinator.dashboard.snapshot import Snapshots, history_csv, join_parts
from coordinator.dashboard.status import encode
from dnadmm.analyses.analysis import analysis_of
from dnadmm.analyses.model.file import NAME as MODEL_FILE
from dnadmm.analyses.reporting import result_of
from dnadmm.analyses.result import results_json
from dnadmm.analyses.result_folder import REPORT, RESULTS
from dnadmm.base.files import write_atomically
from dnadmm.net.wire.messages import Finish
from dnadmm.protocol.answer import Answer


def save_report(board: Board, answer: Answer | None, folder: Path) -> None:
    write_atomically(folder / REPORT, report(board, answer))


def report(board: Board, answer: Answer | None) -> bytes:
    """Return the page with its downloads inside it. It shows the answer even if that is not published."""
    if answer and not board.totals:  # an agent can hand its answer over before the coordinator hears of it
        board = board.model_copy(update={"ending": answer.ending, "totals": Finish.of(answer).totals})
    downloads = {"history.csv": history_csv(board)}
    if answer:
        downloads |= answer_downloads(answer)
    parts = Snapshots().take(board, answer, time.time()) | {"downloads": encode(downloads)}
    return page_html(RUN_PAGE, frozen=join_parts(parts))


def answer_downloads(answer: Answer) -> dict[str, str]:
    """Return the one file that the page offers: the model if there is one, since it can be large."""
    if is_model_file(answer):
        return {MODEL_FILE: answer.model_dump_json()}
    return {RESULTS: results_json(result_of(answer)).decode()}


def is_model_file(answer: Answer) -> bool:
    """Tell whether this answer is saved as `model.json`."""
    return analysis_of(answer.study).file_names[0] == MODEL_FILE
