"""Coroutines for a caller that is not one, on any thread, and whether or not that runs an event loop."""

import asyncio
import os
import sys
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import wait
from functools import cache
from typing import Any, TypeVar

from dnadmm.base.names import printable

_MOMENT = 1.0  # seconds
_STARTING = threading.Lock()

_Result = TypeVar("_Result")


def finish(job: Coroutine[Any, Any, _Result], waiting: Callable[[], str]) -> _Result:
    """Meanwhile, say what `waiting` gives when it changes. An interruption cancels the job."""
    with _STARTING:
        loop = _loop(os.getpid())
    future, shown = asyncio.run_coroutine_threadsafe(job, loop), ""
    try:
        while not wait([future], _MOMENT).done:
            if (words := waiting()) != shown:
                say(shown := words)
        return future.result()
    finally:
        future.cancel()


def say(words: str) -> None:
    """Call it on the caller's thread, by which a notebook knows the cell."""
    print(printable(words), file=sys.stderr, flush=True)


@cache
def _loop(process: int) -> asyncio.AbstractEventLoop:
    """One for all callers, since loops that use gRPC at once race for its events, and log errors."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name=f"dnadmm-{process}", daemon=True).start()
    return loop
