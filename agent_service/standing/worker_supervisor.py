"""Keeps a worker process alive, and working on the study whose turn it is.

The `worker` module explains the orders and the replies that pass between the two.
"""

import asyncio
import logging
import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from subprocess import PIPE
from typing import NoReturn

from agent_service.standing import worker

_GOODBYE_SECONDS = 2.0  # for an agent that has ended to close its links to its neighbours
_RESTART_DELAY = 1.0  # seconds, after a worker has died with no study
# Without this, glibc gives the threads of each study more heaps, and keeps them.
_ENVIRONMENT = {"MALLOC_ARENA_MAX": "2"}

log = logging.getLogger("dnadmm")


class WorkerSupervisor:
    def __init__(
        self,
        command: Sequence[str],
        on_change: Callable[[], object],
        on_crash: Callable[[str], object],
        on_password_refused: Callable[[], object],
    ) -> None:
        """`command` starts a worker. `on_crash` gets the id of the study during which a worker died."""
        self._command = command
        self._on_change = on_change
        self._on_crash = on_crash
        self._on_password_refused = on_password_refused
        self._process: asyncio.subprocess.Process | None = None
        self.study = ""  # the id of the study that the worker has, or empty
        self._last_order = ""
        self._last_reply = ""
        self._unwanted_since = math.inf  # when the worker's study lost its turn

    @property
    def ready_study(self) -> str:
        """The id of the study whose rows are read and that waits for the other sites, or empty."""
        is_ready = self._last_order == worker.READ and self._last_reply == worker.READY
        return self.study if is_ready else ""

    def steer(self, wanted_study: str, may_start: bool) -> None:
        """Move the worker one step towards running `wanted_study`, or towards idling if that is empty.

        `may_start` says that every site has read its rows. Call this on every change, and a few times
        a second.
        """
        if not self.study:
            if wanted_study and self._last_reply == worker.IDLE:
                self._assign(wanted_study)
        elif self.study == wanted_study and self._last_order != worker.DROP:
            if may_start and self.ready_study:
                self._send(worker.GO)
        else:
            self._drop_study()

    async def keep_alive(self) -> NoReturn:
        """Start a worker, and another whenever it exits."""
        while True:
            try:
                exit_status = await self._run_one_worker()
            except OSError as error:
                log.error("cannot start a process for studies: %s", error)
                exit_status = 1
            if exit_status and self.study and self._last_order != worker.DROP:
                self._on_crash(self.study)
            elif exit_status and not self.study:
                log.warning("the process for studies ended with status %d, and is started again", exit_status)
                await asyncio.sleep(_RESTART_DELAY)
            self.study = ""
            self._on_change()

    def _assign(self, study_id: str) -> None:
        self.study = study_id
        self._last_reply = ""
        self._unwanted_since = math.inf
        self._send(worker.READ, study_id)

    def _drop_study(self) -> None:
        """Tell the worker to drop its study, and kill it on a later call if it has not done so in time."""
        now = time.monotonic()
        self._unwanted_since = min(self._unwanted_since, now)
        grace = _GOODBYE_SECONDS if self._last_reply == worker.ENDED else 0.0
        overdue = now - self._unwanted_since - grace
        if overdue >= 0 and self._last_order != worker.DROP:
            self._send(worker.DROP)
        elif overdue > worker.STOP_TIMEOUT and self._process:
            with suppress(ProcessLookupError):
                self._process.kill()

    async def _run_one_worker(self) -> int:
        """Start a worker, take its replies until it exits, and return its exit status."""
        process = await asyncio.create_subprocess_exec(
            *self._command,
            stdin=PIPE,
            stdout=PIPE,
            env={**_ENVIRONMENT, **os.environ},
            start_new_session=True,  # so that Ctrl-C reaches it only through the site
        )
        self._process = process
        assert process.stdin
        assert process.stdout
        try:
            async for line in process.stdout:
                self._take_reply(line.decode(errors="replace").strip())
        finally:
            self._last_reply = ""
            process.stdin.close()
            with suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), worker.STOP_TIMEOUT)
            with suppress(ProcessLookupError):
                process.kill()
        return await process.wait()

    def _take_reply(self, reply: str) -> None:
        if reply == worker.PASSWORD_REFUSED:
            self._on_password_refused()
        elif reply in (worker.READY, worker.ENDED, worker.IDLE):
            self._last_reply = reply
            if reply == worker.IDLE:
                self.study = ""
            self._on_change()

    def _send(self, order: str, *arguments: str) -> None:
        if self._process and self._process.stdin:
            self._last_order = order
            line = " ".join([order, *arguments])
            self._process.stdin.write(f"{line}\n".encode())
