"""Keeps long work off the event loop, in threads that a stopping process does not wait for.

`in_thread` starts a thread for one job, and suits anything that happens now and then. `RoundThread` keeps one
thread for an agent's rounds, which are so many, and often so short, that starting a thread and waking the
loop for each would slow the run.
"""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

Result = TypeVar("Result")

_THREAD_NAME = "dnadmm work"
_BLOCKING_WAIT = 0.05  # seconds for which the loop blocks on a round, which costs less than being woken
_LAST_WAIT = 0.1  # seconds that each thread gets to end before it counts as left over


async def in_thread(work: Callable[[], Result]) -> Result:
    """Run the work in a new thread. Unlike with `asyncio.to_thread`, the process can exit before it ends."""
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_THREAD_NAME, daemon=True).start()
    return await asyncio.wrap_future(future)


class RoundThread:
    """This runs an agent's rounds one at a time in a thread, so that the loop can go on during a long one."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._done = threading.Lock()  # released as each job ends
        self._done.acquire()
        self._error: BaseException | None = None
        threading.Thread(target=self._run_jobs, name=_THREAD_NAME, daemon=True).start()

    async def do(self, job: Callable[[], object]) -> None:
        """Run the job in the thread, wait for it, and raise whatever it raised.

        Calls must not overlap. After one is cancelled, the thread can only be closed.
        """
        self._jobs.put(partial(self._attempt, job))
        if not self._done.acquire(timeout=_BLOCKING_WAIT):
            await self._wait_without_blocking()
            self._done.acquire()
        error = self._error
        self._error = None
        if error:
            raise error

    def close(self) -> None:
        """Let the thread end after the job in hand, without waiting for that."""
        self._jobs.put(None)

    async def _wait_without_blocking(self) -> None:
        """Wait for the job in hand, by queueing another behind it that wakes the loop."""
        loop = asyncio.get_running_loop()
        finished = asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # the loop has closed meanwhile
                loop.call_soon_threadsafe(finished.set)

        self._jobs.put(wake)
        await finished.wait()

    def _attempt(self, job: Callable[[], object]) -> None:
        try:
            job()
        except BaseException as error:
            self._error = error
        self._done.release()

    def _run_jobs(self) -> None:
        while job := self._jobs.get():
            job()


def is_work_left() -> bool:
    """Tell whether a thread still runs work that nothing waits for any more, and that cannot be stopped."""
    threads = [thread for thread in threading.enumerate() if thread.name == _THREAD_NAME]
    for thread in threads:
        thread.join(_LAST_WAIT)
    return any(thread.is_alive() for thread in threads)
