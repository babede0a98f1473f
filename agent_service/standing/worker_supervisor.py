"""Keeps a worker process alive, and at the study whose turn it is."""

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

_SEEING_OFF = 2.0  # seconds for an agent that has ended to take leave of its neighbours
_AFTER_CRASH = 1.0  # seconds
# Or glibc gives the threads of each study more heaps, which it keeps.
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
        """`command` starts a worker. `on_crash` gets the id of the study that one died of."""
        self._command, self._on_change, self._on_crash = command, on_change, on_crash
        self._on_password_refused = on_password_refused
        self._process: asyncio.subprocess.Process | None = None
        self.study = ""  # in the worker's hands
        self._told = self._said = ""  # the last word each way
        self._unwanted_since = math.inf

    @property
    def ready(self) -> str:
        """The study whose rows are read, and that waits for the other sites."""
        return self.study if (self._told, self._said) == (worker.READ, worker.READY) else ""

    def steer(self, turn: str, go: bool) -> None:
        """Towards that study, or towards none. Call it on every change, and a few times a second."""
        if not self.study:
            if turn and self._said == worker.IDLE:
                self.study, self._said, self._unwanted_since = turn, "", math.inf
                self._tell(worker.READ, turn)
        elif self.study == turn and self._told != worker.DROP:
            if go and self.ready:
                self._tell(worker.GO)
        else:
            self._unwanted_since = min(self._unwanted_since, now := time.monotonic())
            overdue = now - self._unwanted_since - _SEEING_OFF * (self._said == worker.ENDED)
            if overdue >= 0 and self._told != worker.DROP:
                self._tell(worker.DROP)
            elif overdue > worker.PARTING and self._process:
                with suppress(ProcessLookupError):
                    self._process.kill()

    async def keep(self) -> NoReturn:
        while True:
            try:
                status = await self._follow_one()
            except OSError as error:
                log.error("cannot start a process for studies: %s", error)
                status = 1
            if status and self.study and self._told != worker.DROP:
                self._on_crash(self.study)
            elif status and not self.study:
                log.warning("the process for studies ended with status %d, and is started again", status)
                await asyncio.sleep(_AFTER_CRASH)
            self.study = ""
            self._on_change()

    async def _follow_one(self) -> int:
        """In a session of its own, so that Ctrl-C reaches it only through the site."""
        self._process = process = await asyncio.create_subprocess_exec(
            *self._command,
            stdin=PIPE,
            stdout=PIPE,
            env={**_ENVIRONMENT, **os.environ},
            start_new_session=True,
        )
        assert process.stdin
        assert process.stdout
        try:
            async for line in process.stdout:
                word = line.decode(errors="replace").strip()
                if word == worker.PASSWORD_REFUSED:
                    self._on_password_refused()
                elif word in (worker.READY, worker.ENDED, worker.IDLE):
                    self._said, self.study = word, "" if word == worker.IDLE else self.study
                    self._on_change()
        finally:
            self._said = ""
            process.stdin.close()
            with suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), worker.PARTING)
            with suppress(ProcessLookupError):
                process.kill()
        return await process.wait()

    def _tell(self, word: str, *more: str) -> None:
        if self._process and self._process.stdin:
            self._told = word
            self._process.stdin.write(f"{' '.join([word, *more])}\n".encode())
