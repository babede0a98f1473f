"""Keep state in a SQLite file with a versioned format, which several processes of one machine may share.

It has a write-ahead log, so no reader, such as a backup, holds up a writer. A transaction is on the disk
when it ends. Every call here can wait for the disk or for another writer, so an event loop makes them
in a thread.
"""

import sqlite3
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO

from pydantic import ValidationError

from dnadmm.base import files, locks
from dnadmm.base.errors import StorageError

_LOCK_TIMEOUT = 30.0  # seconds to wait for another writer's transaction
_RETRY_PAUSE = 0.02  # seconds
_LOCKED = "another program keeps it locked"
_PRIMARY_CODE = 0xFF  # the bits of an error's code that say its kind
_DISK_ERRORS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)


class Database:
    def __init__(self, path: Path, migrations: Sequence[str]) -> None:
        """Open or create the file, and bring it to the newest format.

        `migrations[i]` is the script that takes format i to i + 1. All that are due are applied, or none.
        """
        files.prepare_folder(path.parent)
        self.path = path
        with self.open(writing=False) as connection:
            is_current = self._format_version(connection, len(migrations)) == len(migrations)
        self._keep_log_open()
        if is_current:
            return
        with self.open() as connection:  # another process may have migrated meanwhile
            for script in migrations[self._format_version(connection, len(migrations)) :]:
                for statement in _statements(script):  # `executescript` would commit first
                    connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {len(migrations)}")

    @contextmanager
    def open(self, writing: bool = True) -> Iterator[sqlite3.Connection]:
        """Run one transaction. If `writing`, nobody else writes between its first read and its end.

        A stored document that fails validation within it counts as damage.
        """
        turn = self._write_lock() if writing else nullcontext()
        with self._explaining_errors(), turn, closing(self._connect()) as connection:
            # Some builds do not sync a log by default, and FULL would not sync the end of a rollback journal.
            connection.execute("PRAGMA synchronous = EXTRA")
            with connection:
                connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                yield connection
            if writing:
                _checkpoint_log(connection)

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(
            self.path, timeout=_LOCK_TIMEOUT, isolation_level=None, check_same_thread=False
        )

    @contextmanager
    def _write_lock(self) -> Iterator[None]:
        """Keep other writers out until the log has been emptied too, which SQLite's own lock does not do.

        Before SQLite 3.51.3, a commit at the instant of emptying could be lost (its "WAL-reset bug").
        """
        path = self.path.with_name(f"{self.path.name}-lock")
        file: IO[bytes]
        with files.writing(path):
            try:
                file = path.open("ab")
            except PermissionError:  # another account made it, such as root, and locking needs only reading
                file = path.open("rb")
        with file:
            with suppress(OSError):  # a file system that has no such locks
                if not locks.lock(file.fileno(), _LOCK_TIMEOUT):
                    raise self._unusable(_LOCKED)
            yield

    def _keep_log_open(self) -> None:
        """Hold an idle connection for as long as this object lives, so that the log's files stay.

        SQLite removes them when the last connection closes. Without them even reading would need room on the
        disk, and a backup would need the right to write to the folder.
        """
        with self._explaining_errors():
            idle = self._connect()
            weakref.finalize(self, idle.close)
            _enable_log(idle)
            idle.execute("PRAGMA user_version").fetchall()  # the first read opens the log

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        """Turn a fault of the file or the disk into a `StorageError` that says what is wrong."""
        try:
            yield
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise  # these are faults of the caller, not of the file
        except sqlite3.OperationalError as error:
            if _primary_code(error) in _DISK_ERRORS:
                files.prepare_folder(self.path.parent)  # SQLite hides the system's cause, and this raises it
            cause = _LOCKED if _primary_code(error) == sqlite3.SQLITE_BUSY else str(error)
            raise self._unusable(cause) from None
        except (sqlite3.DatabaseError, ValidationError):
            raise StorageError(
                f"{self.path} is damaged: move it away, or give another --state", "its state is damaged"
            ) from None

    def _unusable(self, cause: str) -> StorageError:
        return StorageError(f"cannot use {self.path}: {cause}", f"it cannot use its state: {cause}")

    def _format_version(self, connection: sqlite3.Connection, newest: int) -> int:
        """Read the number of the file's format, and refuse one that is newer than this release knows."""
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > newest:
            raise StorageError(
                f"{self.path} has format {version}, which needs a newer dn-admm",
                "its state needs a newer dn-admm",
            )
        return version


def _enable_log(connection: sqlite3.Connection) -> None:
    """Switch the file to a write-ahead log. The mode stays with the file.

    This retries, since SQLite does not wait if two processes change the mode at the same moment.
    """
    deadline = time.monotonic() + _LOCK_TIMEOUT
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL").fetchall()
            return
        except sqlite3.OperationalError as error:
            if _primary_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
        time.sleep(_RETRY_PAUSE)


def _checkpoint_log(connection: sqlite3.Connection) -> None:
    """Move the log into the file, so that the file alone is whole, unless that would wait for a reader.

    The transaction is already safe in the log, so a failure here is ignored.
    """
    with suppress(sqlite3.OperationalError):
        connection.execute("PRAGMA busy_timeout = 0")
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()


def _primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & _PRIMARY_CODE


def _statements(script: str) -> Iterator[str]:
    """Split a SQL script into statements. A semicolon within a string or a trigger does not end one."""
    statement = ""
    for piece in script.split(";"):
        statement += piece + ";"
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
    yield statement  # the rest is empty, or else SQLite will say what is wrong with it
