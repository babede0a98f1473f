"""A run's progress on stderr: a live bar on a terminal, and plain lines anywhere else."""

import asyncio
import logging
import math
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from coordinator.board import Board
from dnadmm.names import listing
from dnadmm.protocol.advice import why_slow
from dnadmm.protocol.run import Progress

_REFRESH = 0.1
_LINE_EVERY = 2.0

log = logging.getLogger("dnadmm")


@asynccontextmanager
async def showing(board: Callable[[], Board], live: bool = True) -> AsyncIterator[None]:
    on_terminal = live and sys.stderr.isatty()
    tasks = [asyncio.create_task(job(board)) for job in (_bar if on_terminal else _lines, _advice)]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def _describe(board: Board) -> str:
    if not board.history:
        return "setting up" if board.started else f"waiting for {listing(board.awaited, most=4)}"
    return str(Progress(**board.history[-1].model_dump(exclude={"seconds"})))


def _fraction(board: Board) -> float:
    """Of the way from a residual of 1 to the tolerance, on a log scale."""
    if not board.history:
        return 0.0
    point = board.history[-1]
    within = math.log(min(max(point.residual, board.study.tol), 1.0)) / math.log(board.study.tol)
    return (point.fit - 1 + within) / point.fits


async def _bar(board: Callable[[], Board]) -> None:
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
            bar.update(task, description=_describe(board()), completed=_fraction(board()), refresh=True)
            await asyncio.sleep(_REFRESH)


async def _lines(board: Callable[[], Board]) -> None:
    shown, due = "", 0.0
    try:
        while True:
            await asyncio.sleep(_REFRESH)
            if board().history and time.monotonic() > due and (line := _describe(board())) != shown:
                shown, due = line, time.monotonic() + _LINE_EVERY
                log.info("%s", line)
    finally:
        if board().history and _describe(board()) != shown:
            log.info("%s", _describe(board()))


async def _advice(board: Callable[[], Board]) -> None:
    while True:
        await asyncio.sleep(_LINE_EVERY)
        now = board()
        last = now.history[-1] if now.history else None
        if last and (advice := why_slow(now.study, now.height, last.round, last.objective)):
            return log.info("%s", advice)
