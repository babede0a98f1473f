"""Long work, kept off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")

WORK = "dnadmm work"  # the name of such threads


async def in_thread(work: Callable[[], Result]) -> Result:
    """Like `asyncio.to_thread`, but a process that is told to stop does not wait for the work to end."""
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=WORK, daemon=True).start()
    return await asyncio.wrap_future(future)


def is_work_left() -> bool:
    """That nothing waits for any more, and that cannot be stopped."""
    threads = [thread for thread in threading.enumerate() if thread.name == WORK]
    for thread in threads:
        thread.join(0.1)
    return any(thread.is_alive() for thread in threads)
