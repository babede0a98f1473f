"""`report.html`: the page, frozen, in one file that needs no server."""

import time
from pathlib import Path

from coordinator.board import Board
from coordinator.dashboard.document import RUN, document
from coordinator.dashboard.snapshot import Snapshots, history_csv, joined
from coordinator.dashboard.status import encode
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.result_folder import REPORT
from dnadmm.base.files import write_atomically
from dnadmm.net.wire.messages import Finish


def save_report(board: Board, model: Model | None, folder: Path) -> None:
    write_atomically(folder / REPORT, report(board, model))


def report(board: Board, model: Model | None) -> bytes:
    """`model` is shown whether or not the study publishes it."""
    if model and not board.totals:  # an agent can hand over its model before the coordinator hears of it
        board = board.model_copy(update={"ending": model.ending, "totals": Finish.of(model).totals})
    downloads = {"history.csv": history_csv(board)}
    if model:
        downloads["model.json"] = model.model_dump_json()
    parts = Snapshots().take(board, model, time.time()) | {"downloads": encode(downloads)}
    return document(RUN, joined(parts))
