"""A site's record of what it was asked, what it refused and what it sent. `docs/reference.md` has the format.

A line is on the disk before the thing that it announces leaves, so a site that cannot record sends no more.
Nothing here is given a row or an error's own text: only what others are told too, and the site's limits.
"""

import logging
import os
import secrets
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO

from agent_service import chain
from agent_service.settings import AgentSettings
from dnadmm.base.ending import Ending
from dnadmm.base.errors import InputError, StorageError
from dnadmm.base.files import NO_ROOM, cause_of
from dnadmm.net.consortium.submission import Submission
from dnadmm.net.wire.messages import Plan, Ready
from dnadmm.protocol.run import Sent
from dnadmm.study import Study

FILE = "audit.jsonl"

_MOST_CALLERS = 20  # lines for refused callers, which must not fill the disk
_RESERVE, _BLOCK = 2**16, 2**12  # bytes

log = logging.getLogger("dnadmm")


@dataclass
class _Total:
    what: str
    masked: bool
    times: int = 0
    numbers: int = 0


class Audit:
    """For one start of one agent. With no state folder, it records nothing."""

    def __init__(self, settings: AgentSettings) -> None:
        self._settings, self._path = settings, settings.state and settings.state / FILE
        self._start, self._run, self._generation = secrets.token_hex(4), settings.submission, 0
        self._totals: dict[tuple[str, bool], _Total] = {}
        self._callers: set[tuple[str, str]] = set()
        self._refusals = self._iterates = 0
        self._last_hash = ""
        self._reserve: IO[bytes] | None = None

    def started(self, limits: Mapping[str, object]) -> None:
        coordinator, tls = str(self._settings.coordinator), bool(self._settings.transport.bundle)
        self.note("started", coordinator=coordinator, tls=tls, limits=limits)
        if self._path:
            with suppress(OSError):
                self._reserve = tempfile.TemporaryFile(buffering=0, dir=self._path.parent)  # noqa: SIM115
                self._reserve.write(os.urandom(_RESERVE))

    def submitted(self, submission: Submission, whole: bool) -> None:
        """Without the study's text, if that is from someone who must not be able to fill the disk."""
        study = submission.study.model_dump(mode="json", exclude_defaults=True) if whole else {}
        self.note("submitted", analyst=submission.analyst, table=submission.table, study=study)

    def offered(self, study: Study) -> None:
        self.note("study", fingerprint=study.fingerprint, study=study.model_dump(mode="json"))

    def refused(self, reason: str) -> None:
        with suppress(InputError):  # the refusal is the error to show
            self.note("refused", reason=reason)

    def accepted(self, ready: Ready) -> None:
        self.note("accepted", rows=ready.rows, left_out=ready.left_out)

    def linked(self, plan: Plan) -> None:
        if (plan.run, plan.generation) != (self._run, self._generation):
            self._run, self._generation, place = plan.run, plan.generation, plan.place
            self.note("linked", neighbours=place.neighbours, parent=place.parent, children=place.children)

    def sending(self, sent: Sent) -> None:
        if (kind := (sent.what, sent.masked)) not in self._totals:
            self.note("sum", **asdict(sent))
            self._totals[kind] = _Total(*kind)
        self._totals[kind].times += 1
        self._totals[kind].numbers += sent.numbers

    def sending_iterates(self, numbers: int) -> None:
        if not self._iterates:
            self.note("iterates", numbers=numbers)
        self._iterates += 1

    def refused_caller(self, name: str, reason: str) -> None:
        self._refusals += 1
        if (name, reason) not in self._callers and len(self._callers) < _MOST_CALLERS:
            self._callers.add((name, reason))
            with suppress(InputError):  # a stranger must not be able to end the run
                self.note("refused caller", caller=name, reason=reason)

    def ended(self, ending: Ending, published: bool) -> None:
        """By now nothing can be held back, so a failure is only reported."""
        if not self._last_hash:
            return
        try:
            self.note(
                "ended",
                status=ending.status.value,
                reason=ending.reason,
                sums=[asdict(total) for total in list(self._totals.values())],
                iterates=self._iterates,
                published=published,
                refused_calls=self._refusals,
            )
            log.info("%s ends with the hash %s", self._path, self._last_hash)
        except InputError as error:
            log.warning("%s. It lacks the totals and the outcome", error)
        self._path = None  # a round that is still computing in its thread will never be sent
        if self._reserve:
            self._reserve.close()

    def note(self, event: str, **details: object) -> None:
        if not self._path:
            return
        who = {"site": self._settings.name, "start": self._start, "run": self._run or None}
        try:
            self._last_hash = self._append(self._path, {"event": event, **who, **details})
        except OSError as error:
            cause = cause_of(error)
            raise StorageError(
                f"cannot write to the audit log {self._path}: {cause}",
                public=f"it cannot write its audit log: {cause}",
            ) from None

    def _append(self, path: Path, entry: Mapping[str, object]) -> str:
        """Room that was set aside at the start lets a run finish on a disk that has filled since."""
        while True:
            try:
                return chain.append(path, entry)
            except OSError as error:
                left = self._reserve.seek(0, os.SEEK_END) if self._reserve else 0
                if not (self._reserve and left and error.errno in NO_ROOM):
                    raise
                self._reserve.truncate(max(0, left - _BLOCK))
