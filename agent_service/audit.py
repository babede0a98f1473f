"""The audit log records what a site was asked, what it refused and what it sent.

A line is on the disk before the thing that it announces leaves, so a site that cannot record sends no more.
Nothing here is given a row or an error's own text: only what others are told too, and the site's limits.
`docs/reference.md` has the format.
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

AUDIT_FILE = "audit.jsonl"

_MOST_CALLER_LINES = 20  # for refused callers, who must not be able to fill the disk
_RESERVE_BYTES = 2**16  # of disk space that is set aside at the start
_RESERVE_STEP_BYTES = 2**12  # how much of it is given back at a time

log = logging.getLogger("dnadmm")


@dataclass
class _SumCount:
    """This counts how often one kind of sum has been sent, and how many numbers it held in all."""

    what: str
    masked: bool
    times: int = 0
    numbers: int = 0


class Audit:
    """This writes the audit log for one start of one agent. With no state folder, it records nothing.

    A method that cannot write its line raises `StorageError`, unless it says otherwise.
    """

    def __init__(self, settings: AgentSettings) -> None:
        self._settings = settings
        self._path = settings.state / AUDIT_FILE if settings.state else None
        self._start_id = secrets.token_hex(4)
        self._run = settings.submission
        self._generation = 0
        self._sum_counts: dict[tuple[str, bool], _SumCount] = {}
        self._recorded_callers: set[tuple[str, str]] = set()  # each with the reason for refusing it
        self._refused_calls = 0
        self._iterates_sent = 0
        self._last_hash = ""
        self._reserve: IO[bytes] | None = None

    def started(self, limits: Mapping[str, object]) -> None:
        """Record the start with the site's limits, and set some disk space aside for later lines."""
        self.note(
            "started",
            coordinator=str(self._settings.coordinator),
            tls=bool(self._settings.transport.bundle),
            limits=limits,
        )
        if self._path:
            with suppress(OSError):
                self._reserve = tempfile.TemporaryFile(buffering=0, dir=self._path.parent)  # noqa: SIM115
                self._reserve.write(os.urandom(_RESERVE_BYTES))

    def submitted(self, submission: Submission, with_study: bool) -> None:
        """Record that an analyst has submitted a study to a standing site.

        Leave the study's text out if it comes from someone who must not be able to fill the disk.
        """
        study = submission.study.model_dump(mode="json", exclude_defaults=True) if with_study else {}
        self.note("submitted", analyst=submission.analyst, table=submission.table, study=study)

    def offered(self, study: Study) -> None:
        """Record the study that the coordinator asks this site to take part in."""
        self.note("study", fingerprint=study.fingerprint, study=study.model_dump(mode="json"))

    def refused(self, reason: str) -> None:
        """Record a refusal. A failure to write is ignored, since the refusal is the error to show."""
        with suppress(InputError):
            self.note("refused", reason=reason)

    def accepted(self, ready: Ready) -> None:
        """Record that the site takes part, with the row counts that it tells the coordinator."""
        self.note("accepted", rows=ready.rows, left_out=ready.left_out)

    def linked(self, plan: Plan) -> None:
        """Record this site's neighbours, once for each generation of the graph."""
        if (plan.run, plan.generation) == (self._run, self._generation):
            return
        self._run = plan.run
        self._generation = plan.generation
        place = plan.place
        self.note("linked", neighbours=place.neighbours, parent=place.parent, children=place.children)

    def sending(self, sent: Sent) -> None:
        """Count a term of a sum that is about to leave. Only the first of each kind gets a line."""
        kind = (sent.what, sent.masked)
        if kind not in self._sum_counts:
            self.note("sum", **asdict(sent))
            self._sum_counts[kind] = _SumCount(sent.what, sent.masked)
        self._sum_counts[kind].times += 1
        self._sum_counts[kind].numbers += sent.numbers

    def sending_iterates(self, numbers: int) -> None:
        """Count a message of iterates that is about to leave. Only the first gets a line."""
        if not self._iterates_sent:
            self.note("iterates", numbers=numbers)
        self._iterates_sent += 1

    def refused_caller(self, name: str, reason: str) -> None:
        """Count a refused call. The first few distinct ones get a line.

        A failure to write is ignored, since a stranger must not be able to end the run.
        """
        self._refused_calls += 1
        if (name, reason) in self._recorded_callers or len(self._recorded_callers) >= _MOST_CALLER_LINES:
            return
        self._recorded_callers.add((name, reason))
        with suppress(InputError):
            self.note("refused caller", caller=name, reason=reason)

    def ended(self, ending: Ending, published: bool) -> None:
        """Record the ending and the counts as the last line, unless no line has been written at all.

        By now nothing can be held back, so a failure to write is only logged.
        """
        if not self._last_hash:
            return
        try:
            self.note(
                "ended",
                status=ending.status.value,
                reason=ending.reason,
                sums=[asdict(count) for count in list(self._sum_counts.values())],
                iterates=self._iterates_sent,
                published=published,
                refused_calls=self._refused_calls,
            )
            log.info("%s ends with the hash %s", self._path, self._last_hash)
        except InputError as error:
            log.warning("%s. It lacks the totals and the outcome", error)
        self._path = None  # a round that is still computing in its thread will never be sent
        if self._reserve:
            self._reserve.close()

    def note(self, event: str, **details: object) -> None:
        """Append one line to the log."""
        if not self._path:
            return
        who = {"site": self._settings.name, "start": self._start_id, "run": self._run or None}
        try:
            self._last_hash = self._append(self._path, {"event": event, **who, **details})
        except OSError as error:
            cause = cause_of(error)
            raise StorageError(
                f"cannot write to the audit log {self._path}: {cause}",
                public=f"it cannot write its audit log: {cause}",
            ) from None

    def _append(self, path: Path, entry: Mapping[str, object]) -> str:
        """Append the entry and return its hash. If the disk is full, free some of the reserve and try again.

        This lets a run finish on a disk that has filled since the start.
        """
        while True:
            try:
                return chain.append(path, entry)
            except OSError as error:
                bytes_left = self._reserve.seek(0, os.SEEK_END) if self._reserve else 0
                if not (self._reserve and bytes_left and error.errno in NO_ROOM):
                    raise
                self._reserve.truncate(max(0, bytes_left - _RESERVE_STEP_BYTES))
