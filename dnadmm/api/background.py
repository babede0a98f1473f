"""Run coroutines for ordinary code, which may be on any thread and may already be inside an event loop."""

import asyncio
import os
import sys
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import wait
from functools import cache
from typing import Any, TypeVar

from dnadmm.base.names import printable

_STATUS_INTERVAL = 1.0  # seconds
_STARTING_LOOP = threading.Lock()

_Result = TypeVar("_Result")


def run_and_wait(job: Coroutine[Any, Any, _Result], status: Callable[[], str]) -> _Result:
    """Run the job on the background loop, and return its result. An interruption cancels the job.

    While waiting, print the text that `status` gives whenever it changes.
    """
    with _STARTING_LOOP:
        loop = _background_loop(os.getpid())
    future = asyncio.run_coroutine_threadsafe(job, loop)
    shown = ""
    try:
        while not wait([future], _STATUS_INTERVAL).done:
            current = status()
            if current != shown:
                shown = current
                say(current)
        return future.result()
    finally:
        future.cancel()


def say(words: str) -> None:
    """Print a line to standard error. Call this on the user's thread, by which a notebook knows the cell."""
    print(printable(words), file=sys.stderr, flush=True)


@cache
def _background_loop(process: int) -> asyncio.AbstractEventLoop:
    """Start the event loop of the process with this id. A forked process thus gets one of its own.

    All callers share it, since loops that use gRPC at once race for its events, and log errors.
    """
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name=f"dnadmm-{process}", daemon=True).start()
    return loop
