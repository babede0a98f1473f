"""A thread for those of an agent's rounds that may be long, so that the loop can go on without them."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue

from agent_service.threads import WORK

_SHORT = 0.05  # seconds for which the loop just waits, which costs less than being woken


class Worker:
    def __init__(self) -> None:
        self._jobs: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._done = threading.Lock()  # released as each job ends
        self._done.acquire()
        self._error: BaseException | None = None
        threading.Thread(target=self._serve, name=WORK, daemon=True).start()

    async def do(self, job: Callable[[], object]) -> None:
        """One at a time. After a cancellation, the worker can only be closed."""
        self._jobs.put(partial(self._attempt, job))
        if not self._done.acquire(timeout=_SHORT):
            loop, over = asyncio.get_running_loop(), asyncio.Event()

            def wake() -> None:
                with suppress(RuntimeError):  # the loop has closed meanwhile
                    loop.call_soon_threadsafe(over.set)

            self._jobs.put(wake)
            await over.wait()
            self._done.acquire()
        error, self._error = self._error, None
        if error:
            raise error

    def close(self) -> None:
        """The thread ends after the job in hand, which nothing waits for."""
        self._jobs.put(None)

    def _attempt(self, job: Callable[[], object]) -> None:
        try:
            job()
        except BaseException as error:
            self._error = error
        self._done.release()

    def _serve(self) -> None:
        while job := self._jobs.get():
            job()
