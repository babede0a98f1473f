"""An agent's memory on disk: a line with the format, a SHA-256 of the rest, then a protobuf `Checkpoint`."""

import asyncio
import hashlib
import logging
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from agent_service.threads import in_thread
from dnadmm.base.errors import InputError
from dnadmm.base.files import write_atomically
from dnadmm.net.wire.codec import CHECKPOINTS, Malformed
from dnadmm.net.wire.messages import Checkpoint
from dnadmm.protocol.memory import Memory
from dnadmm.protocol.run import Run
from dnadmm.study import Study

_MAGIC = b"dnadmm checkpoint "
_FORMAT = b"1"
_INTERVAL = 1.0
_IDLE_RATIO = 10  # so that a large memory or a slow disk takes at most a tenth of the time

log = logging.getLogger("dnadmm")


def discard_all_but(folder: Path, submissions: Collection[str]) -> None:
    """Of a standing site's checkpoints."""
    for path in folder.glob("checkpoint-*.bin"):
        if path.stem.removeprefix("checkpoint-") not in submissions:
            with suppress(OSError):
                path.unlink()


class Checkpoints:
    def __init__(self, folder: Path, study: Study, submission: str = "") -> None:
        self._path = folder / (f"checkpoint-{submission}.bin" if submission else "checkpoint.bin")
        self._study = study
        self._saved: Memory | None = None
        self._writing, self._warned, self._discarded = threading.Lock(), False, False

    def load(self) -> Memory | None:
        """A checkpoint only saves rounds, so one that cannot be trusted is reported and left out."""
        try:
            checkpoint = self._read()
        except FileNotFoundError:
            return None
        except (OSError, Malformed) as error:
            log.warning("not using %s: %s", self._path, str(error) or "it is torn or damaged")
            return None
        if checkpoint.study != self._study:
            log.warning("not using %s: it is from another study", self._path)
            return None
        log.info("resuming from round %s of %s", f"{checkpoint.memory.round:,}", self._path)
        return checkpoint.memory

    def _read(self) -> Checkpoint:
        heading, _, rest = self._path.read_bytes().partition(b"\n")
        digest, body = rest[:32], rest[32:]
        if digest != hashlib.sha256(body).digest() or not heading.startswith(_MAGIC):
            raise Malformed
        if heading != _MAGIC + _FORMAT:
            raise Malformed("its format needs a newer dn-admm")
        return CHECKPOINTS.decode(body)

    def save(self, memory: Memory, binding: bool = False) -> None:
        """A masked run cannot go on unless the memory that binds it to its rows is stored."""
        with self._writing:
            if memory is self._saved or not (memory.steps + memory.trail or binding) or self._discarded:
                return
            body = CHECKPOINTS.encode(Checkpoint(self._study, memory))
            try:
                write_atomically(self._path, _MAGIC + _FORMAT + b"\n" + hashlib.sha256(body).digest() + body)
                self._saved, self._warned = memory, False
            except InputError as error:
                if binding:
                    raise
                if not self._warned:
                    log.warning("%s. The run goes on without checkpoints", error)
                self._warned = True

    async def keep(self, run: Run) -> NoReturn:
        took = 0.0
        while True:
            await asyncio.sleep(max(_INTERVAL, _IDLE_RATIO * took))
            began = time.monotonic()
            await in_thread(lambda: self.save(run.memory))
            took = time.monotonic() - began

    def discard(self) -> None:
        with self._writing, suppress(OSError):
            self._discarded = True
            self._path.unlink()
