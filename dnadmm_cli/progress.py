"""Show a run's progress on stderr: a live bar on a terminal, and plain lines anywhere else."""

import asyncio
import logging
import math
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from coordinator.board import Board
from dnadmm.analyses.model.slowness import why_slow
from dnadmm.base.names import listing, printable
from dnadmm.protocol.run import Progress

_REFRESH_SECONDS = 0.1
_BRIEF_WAIT_SECONDS = 0.5  # a wait that is shorter than this is not worth a line
_SECONDS_BETWEEN_LINES = 2.0

log = logging.getLogger("dnadmm")


@asynccontextmanager
async def showing_progress(
    get_board: Callable[[], Board | None], live: bool = True, waiting: Callable[[], str] = lambda: ""
) -> AsyncIterator[None]:
    """Show the progress on the current board for as long as the block runs.

    `waiting` returns words for what holds the study up, if there is no board yet or the board cannot tell.
    Without `live`, even a terminal gets plain lines.
    """
    if live and sys.stderr.isatty():
        jobs = [_draw_bar(get_board, waiting)]
    else:
        jobs = [_log_rounds(get_board), _log_waits(waiting)]
    jobs.append(_log_advice_if_slow(get_board))
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def _describe(board: Board | None) -> str:
    """Say in one line how far the run has got."""
    if not board:
        return ""
    if not board.history:
        return "setting up" if board.started else f"waiting for {listing(board.awaited, most=4)}"
    return str(Progress(**board.history[-1].model_dump(exclude={"seconds"})))


def _fraction_done(board: Board | None) -> float:
    """Estimate how much of the run is done, from 0 to 1.

    Each fit has an equal share. Within a fit, this measures how far the residual has come from 1 towards
    the tolerance, on a log scale.
    """
    if not (board and board.history):
        return 0.0
    latest = board.history[-1]
    tolerance = board.study.tol
    residual = min(max(latest.residual, tolerance), 1.0)
    within_fit = math.log(residual) / math.log(tolerance)
    return (latest.fit - 1 + within_fit) / latest.fits


async def _draw_bar(get_board: Callable[[], Board | None], waiting: Callable[[], str]) -> None:
    """Redraw a progress bar until cancelled, and then erase it."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(bar_width=20),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task("", total=1.0)
        while True:
            words = printable(waiting() or _describe(get_board()))
            bar.update(task, description=words, completed=_fraction_done(get_board()), refresh=True)
            await asyncio.sleep(_REFRESH_SECONDS)


async def _log_rounds(get_board: Callable[[], Board | None]) -> None:
    """Log the latest round every few seconds, and once more when cancelled. No line is repeated."""

    def latest_round() -> str:
        board = get_board()
        return _describe(board) if board and board.history else ""

    last_logged = ""
    next_line_at = 0.0
    try:
        while True:
            await asyncio.sleep(_REFRESH_SECONDS)
            if time.monotonic() <= next_line_at:
                continue
            line = latest_round()
            if line and line != last_logged:
                last_logged = line
                next_line_at = time.monotonic() + _SECONDS_BETWEEN_LINES
                log.info("%s", line)
    finally:
        line = latest_round()
        if line and line != last_logged:
            log.info("%s", line)


async def _log_waits(waiting: Callable[[], str]) -> None:
    """Log what the study waits for, once for each wait that lasts from one look to the next."""
    last_logged = ""
    previous = ""
    while True:
        await asyncio.sleep(_BRIEF_WAIT_SECONDS)
        words = waiting()
        if words and words == previous and words != last_logged:
            log.info("%s", words)
            last_logged = words
        previous = words


async def _log_advice_if_slow(get_board: Callable[[], Board | None]) -> None:
    """Watch the run, and log advice once if it turns out to be slow."""
    while True:
        await asyncio.sleep(_SECONDS_BETWEEN_LINES)
        board = get_board()
        if not (board and board.history):
            continue
        latest = board.history[-1]
        advice = why_slow(board.study, board.height, latest.round, latest.objective)
        if advice:
            log.info("%s", advice)
            return
