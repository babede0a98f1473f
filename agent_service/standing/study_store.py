"""Every study that a site was handed, and how far it got. The site, its worker and its commands share it."""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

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


@dataclass(frozen=True)
class StudyRecord:
    signed: Signed
    stance: StudyStatus
    received: float
    is_open: bool = True  # on the coordinator's agenda
    counts_for: str | None = None  # the table, towards whose studies in a day
    shown: frozenset[str] = frozenset()  # earlier studies that the administrator was told it is too like
    cleared: frozenset[str] | None = None  # those that it was approved beside; None if it is not approved
    terms: str = ""  # the digest of those under which it was approved, or began

    @property
    def id(self) -> str:
        return self.stance.id

    @property
    def step(self) -> Step:
        return self.stance.step


class StudyTransaction:
    """The ledger within one transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def get(self, study_id: str) -> StudyRecord | None:
        return next(self._select("id = ?", study_id), None)

    def live_records(self) -> list[StudyRecord]:
        """Of the open studies that are not over here."""
        return [record for record in self._select("open = 1 ORDER BY rowid") if not record.step.is_last]

    def stances(self) -> list[StudyStatus]:
        """On the open studies."""
        rows = self._connection.execute("SELECT stance FROM studies WHERE open = 1 ORDER BY rowid")
        return [STUDY_STATUSES.decode(stance) for (stance,) in rows]

    def counted(self, table: str, seconds: float) -> int:
        query = "SELECT count(*) FROM studies WHERE counts_for = ? AND received > ?"
        return int(self._connection.execute(query, (table, time.time() - seconds)).fetchone()[0])

    def put(self, record: StudyRecord) -> None:
        """Of a closed study only the id is needed, and the audit log has the rest."""
        signed = record.signed if record.is_open else Signed(b"")
        cleared = None if record.cleared is None else json.dumps(sorted(record.cleared))
        changing = "open, stance, shown, cleared, terms, text, signature, certificate"
        anew = ", ".join(f"excluded.{column}" for column in changing.split(", "))
        self._connection.execute(
            f"INSERT INTO studies (id, received, counts_for, {changing}) VALUES ({', '.join('?' * 11)}) "
            f"ON CONFLICT (id) DO UPDATE SET ({changing}) = ({anew})",
            (
                *(record.stance.id, record.received, record.counts_for, record.is_open),
                *(
                    STUDY_STATUSES.encode(record.stance),
                    json.dumps(sorted(record.shown)),
                    cleared,
                    record.terms,
                ),
                *(signed.text, signed.signature, signed.certificate),
            ),
        )

    def _select(self, which: str, *values: str) -> Iterator[StudyRecord]:
        columns = "text, signature, certificate, stance, received, open, counts_for, shown, cleared, terms"
        rows = self._connection.execute(f"SELECT {columns} FROM studies WHERE {which}", values).fetchall()
        for *signed, stance, received, is_open, counts_for, shown, cleared, terms in rows:
            approved = None if cleared is None else frozenset(json.loads(cleared))
            yield StudyRecord(
                Signed(*signed),
                STUDY_STATUSES.decode(stance),
                *(received, bool(is_open), counts_for, frozenset(json.loads(shown)), approved, terms),
            )


class StudyStore:
    def __init__(self, state: Path) -> None:
        self._database = Database(state / "site.sqlite", _MIGRATIONS)

    @contextmanager
    def page(self, writing: bool = True) -> Iterator[StudyTransaction]:
        with self._database.open(writing) as connection:
            yield StudyTransaction(connection)
