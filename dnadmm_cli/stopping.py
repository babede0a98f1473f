"""Stop a command's event loop cleanly on SIGTERM or Ctrl-C."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any


def on_stop(stop: Callable[[], object]) -> None:
    """Have the running event loop call `stop` on SIGTERM and on Ctrl-C."""
    loop = asyncio.get_running_loop()

    def pass_to_loop(*_: object) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(stop)

    for number in (signal.SIGINT, signal.SIGTERM):
        try:
            loop.add_signal_handler(number, stop)
        except NotImplementedError:  # on Windows
            signal.signal(number, pass_to_loop)


def cancel_on_stop() -> None:
    """Have SIGTERM and Ctrl-C cancel the current task."""
    if task := asyncio.current_task():
        on_stop(task.cancel)


def run_until_stopped(job: Callable[[], Coroutine[Any, Any, object]]) -> None:
    """Run `job` in a new event loop, until it ends by itself or SIGTERM or Ctrl-C cancels it."""

    async def run_job() -> None:
        task = asyncio.create_task(job())
        on_stop(task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(run_job())
