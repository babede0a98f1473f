"""A checkpoint keeps an agent's memory on disk, so that it can resume after a restart.

The file holds a line that names the format, a SHA-256 of the rest, and then a protobuf `Checkpoint`.
"""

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
_DIGEST_BYTES = 32
_SAVE_EVERY = 1.0  # seconds, at the least
_IDLE_RATIO = 10  # so that a large memory or a slow disk takes at most a tenth of the time

log = logging.getLogger("dnadmm")


def discard_all_but(folder: Path, submissions: Collection[str]) -> None:
    """Delete a standing site's checkpoints, except those of the submissions with these ids."""
    for path in folder.glob("checkpoint-*.bin"):
        if path.stem.removeprefix("checkpoint-") not in submissions:
            with suppress(OSError):
                path.unlink()


class Checkpoints:
    """This saves and loads the checkpoint of one study. A standing site has a file for each submission."""

    def __init__(self, folder: Path, study: Study, submission: str = "") -> None:
        self._path = folder / (f"checkpoint-{submission}.bin" if submission else "checkpoint.bin")
        self._study = study
        self._saved: Memory | None = None
        self._writing = threading.Lock()
        self._warned = False  # of a failure to save, since the last success
        self._discarded = False

    def load(self) -> Memory | None:
        """Return the saved memory, or None if there is none to use.

        A checkpoint only saves rounds, so one that cannot be trusted is reported and left out.
        """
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
        digest, body = rest[:_DIGEST_BYTES], rest[_DIGEST_BYTES:]
        if digest != hashlib.sha256(body).digest() or not heading.startswith(_MAGIC):
            raise Malformed
        if heading != _MAGIC + _FORMAT:
            raise Malformed("its format needs a newer dn-admm")
        return CHECKPOINTS.decode(body)

    def save(self, memory: Memory, binding: bool = False) -> None:
        """Write the memory if it is new and worth keeping. A failure is usually only logged.

        `binding` marks the memory that binds a masked run to its rows. The run cannot go on unless that is
        stored, so a failure then raises `InputError`.
        """
        with self._writing:
            is_worth_keeping = binding or memory.steps or memory.trail
            if memory is self._saved or not is_worth_keeping or self._discarded:
                return
            body = CHECKPOINTS.encode(Checkpoint(self._study, memory))
            try:
                write_atomically(self._path, _MAGIC + _FORMAT + b"\n" + hashlib.sha256(body).digest() + body)
                self._saved = memory
                self._warned = False
            except InputError as error:
                if binding:
                    raise
                if not self._warned:
                    log.warning("%s. The run goes on without checkpoints", error)
                self._warned = True

    async def save_periodically(self, run: Run) -> NoReturn:
        """Save the run's memory again and again, and less often if saving is slow."""
        last_save_seconds = 0.0
        while True:
            await asyncio.sleep(max(_SAVE_EVERY, _IDLE_RATIO * last_save_seconds))
            began = time.monotonic()
            await in_thread(lambda: self.save(run.memory))
            last_save_seconds = time.monotonic() - began

    def discard(self) -> None:
        """Delete the checkpoint, and ignore any later call to `save`."""
        with self._writing, suppress(OSError):
            self._discarded = True
            self._path.unlink()
