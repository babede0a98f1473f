"""A run's progress on stderr: a live bar on a terminal, and plain lines anywhere else."""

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

_REFRESH = 0.1
_MOMENT = 0.5
_LINE_EVERY = 2.0

log = logging.getLogger("dnadmm")


@asynccontextmanager
async def showing(
    board: Callable[[], Board | None], live: bool = True, waiting: Callable[[], str] = str
) -> AsyncIterator[None]:
    """`waiting` gives words for what holds the study up, if its board cannot, or it has none yet."""
    on_terminal = live and sys.stderr.isatty()
    jobs = [_bar(board, waiting)] if on_terminal else [_lines(board), _waits(waiting)]
    tasks = [asyncio.create_task(job) for job in (*jobs, _advice(board))]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def _describe(board: Board | None) -> str:
    if not board:
        return ""
    if not board.history:
        return "setting up" if board.started else f"waiting for {listing(board.awaited, most=4)}"
    return str(Progress(**board.history[-1].model_dump(exclude={"seconds"})))


def _fraction(board: Board | None) -> float:
    """Of the way from a residual of 1 to the tolerance, on a log scale."""
    if not (board and board.history):
        return 0.0
    point = board.history[-1]
    within = math.log(min(max(point.residual, board.study.tol), 1.0)) / math.log(board.study.tol)
    return (point.fit - 1 + within) / point.fits


async def _bar(board: Callable[[], Board | None], waiting: Callable[[], str]) -> None:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(20),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task("", total=1.0)
        while True:
            words = printable(waiting() or _describe(board()))
            bar.update(task, description=words, completed=_fraction(board()), refresh=True)
            await asyncio.sleep(_REFRESH)


async def _lines(board: Callable[[], Board | None]) -> None:
    def latest() -> str:
        return _describe(now) if (now := board()) and now.history else ""

    shown, due = "", 0.0
    try:
        while True:
            await asyncio.sleep(_REFRESH)
            if time.monotonic() > due and (line := latest()) not in ("", shown):
                shown, due = line, time.monotonic() + _LINE_EVERY
                log.info("%s", line)
    finally:
        if (line := latest()) not in ("", shown):
            log.info("%s", line)


async def _waits(waiting: Callable[[], str]) -> None:
    """Each that lasts more than a moment."""
    shown = before = ""
    while True:
        await asyncio.sleep(_MOMENT)
        if (words := waiting()) == before and words not in ("", shown):
            log.info("%s", shown := words)
        before = words


async def _advice(board: Callable[[], Board | None]) -> None:
    while True:
        await asyncio.sleep(_LINE_EVERY)
        if (now := board()) and now.history:
            last = now.history[-1]
            if advice := why_slow(now.study, now.height, last.round, last.objective):
                return log.info("%s", advice)
