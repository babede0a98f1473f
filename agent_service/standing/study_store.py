"""Keeps every study that a site was sent, and how far it got.

The site, its worker and the administrator's commands share this database.
"""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from dnadmm.base.database import Database
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.wire.standing import STUDY_STATUSES, Step, StudyStatus

_MIGRATIONS = (
    """
    CREATE TABLE studies (
        id TEXT PRIMARY KEY, open INTEGER NOT NULL, received REAL NOT NULL, counts_for TEXT,
        stance BLOB NOT NULL, shown TEXT NOT NULL, cleared TEXT, terms TEXT NOT NULL,
        text BLOB NOT NULL, signature BLOB NOT NULL, certificate BLOB NOT NULL
    );
    CREATE INDEX open_studies ON studies (open);
    CREATE INDEX counted_studies ON studies (counts_for, received);
    """,
)
# An update leaves `received` and `counts_for` alone, so a study counts once towards a daily limit.
_INSERT_OR_UPDATE = """
    INSERT INTO studies (
        id, received, counts_for, open, stance, shown, cleared, terms, text, signature, certificate
    ) VALUES (
        :id, :received, :counts_for, :open, :stance, :shown, :cleared, :terms, :text, :signature, :certificate
    ) ON CONFLICT (id) DO UPDATE SET
        open = :open, stance = :stance, shown = :shown, cleared = :cleared, terms = :terms,
        text = :text, signature = :signature, certificate = :certificate
"""


@dataclass(frozen=True)
class StudyRecord:
    """What a site keeps of one study."""

    signed: Signed
    status: StudyStatus
    received: float  # seconds since 1970
    is_scheduled: bool = True  # whether the coordinator still lists it
    counted_table: str | None = None  # the table whose daily limit it counts towards, if it was accepted
    # The ids of the earlier studies that the administrator was told it is too like.
    similar_shown: frozenset[str] = frozenset()
    # Those of them that its approval covers, or None if it has no approval.
    similar_approved: frozenset[str] | None = None
    terms_digest: str = ""  # of the terms under which it was approved, or began

    @property
    def id(self) -> str:
        return self.status.id

    @property
    def step(self) -> Step:
        return self.status.step

    def with_step(self, step: Step, reason: str = "") -> Self:
        return replace(self, status=StudyStatus(self.id, step, reason))


class StudyTransaction:
    """Reads and writes the studies within one transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def get(self, study_id: str) -> StudyRecord | None:
        found = self._select("id = ?", study_id)
        return found[0] if found else None

    def get_unfinished(self, study_id: str) -> StudyRecord | None:
        """Return the study's record, unless it is unknown, no longer scheduled, or over at this site."""
        record = self.get(study_id)
        if record and record.is_scheduled and not record.step.is_final:
            return record
        return None

    def unfinished(self) -> list[StudyRecord]:
        """Return the scheduled studies that are not over at this site, the oldest first."""
        return [record for record in self._select("open = 1 ORDER BY rowid") if not record.step.is_final]

    def statuses(self) -> list[StudyStatus]:
        """Return the status of every scheduled study, the oldest first."""
        rows = self._connection.execute("SELECT stance FROM studies WHERE open = 1 ORDER BY rowid")
        return [STUDY_STATUSES.decode(encoded) for (encoded,) in rows]

    def count_recent(self, table: str, seconds: float) -> int:
        """Count the studies of this table that were accepted in the last `seconds`."""
        query = "SELECT count(*) FROM studies WHERE counts_for = ? AND received > ?"
        return int(self._connection.execute(query, (table, time.time() - seconds)).fetchone()[0])

    def put(self, record: StudyRecord) -> None:
        self._connection.execute(_INSERT_OR_UPDATE, _to_row(record))

    def _select(self, condition: str, *values: str) -> list[StudyRecord]:
        cursor = self._connection.cursor()
        cursor.row_factory = sqlite3.Row
        return [_from_row(row) for row in cursor.execute(f"SELECT * FROM studies WHERE {condition}", values)]


class StudyStore:
    def __init__(self, state: Path) -> None:
        self._database = Database(state / "site.sqlite", _MIGRATIONS)

    @contextmanager
    def transaction(self, writing: bool = True) -> Iterator[StudyTransaction]:
        with self._database.open(writing) as connection:
            yield StudyTransaction(connection)


def _to_row(record: StudyRecord) -> dict[str, Any]:
    # Once a study is off the schedule only its id is needed, and the audit log has its text.
    signed = record.signed if record.is_scheduled else Signed(b"")
    approved = record.similar_approved
    return {
        "id": record.id,
        "received": record.received,
        "counts_for": record.counted_table,
        "open": record.is_scheduled,
        "stance": STUDY_STATUSES.encode(record.status),
        "shown": json.dumps(sorted(record.similar_shown)),
        "cleared": None if approved is None else json.dumps(sorted(approved)),
        "terms": record.terms_digest,
        "text": signed.text,
        "signature": signed.signature,
        "certificate": signed.certificate,
    }


def _from_row(row: sqlite3.Row) -> StudyRecord:
    """Rebuild a record. The columns keep the names that they were released with, so some differ."""
    approved_json = row["cleared"]
    return StudyRecord(
        signed=Signed(row["text"], row["signature"], row["certificate"]),
        status=STUDY_STATUSES.decode(row["stance"]),
        received=row["received"],
        is_scheduled=bool(row["open"]),
        counted_table=row["counts_for"],
        similar_shown=frozenset(json.loads(row["shown"])),
        similar_approved=None if approved_json is None else frozenset(json.loads(approved_json)),
        terms_digest=row["terms"],
    )
