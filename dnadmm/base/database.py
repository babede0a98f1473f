"""A SQLite file with a versioned format, which several processes of one machine may share.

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

_PATIENCE = 30.0  # seconds to wait for another's transaction
_PAUSE = 0.02  # seconds
_LOCKED = "another program keeps it locked"
_PRIMARY_CODE = 0xFF  # the bits of an error's code that say its kind
_OF_THE_DISK = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)


class Database:
    def __init__(self, path: Path, migrations: Sequence[str]) -> None:
        """`migrations[i]` is the script that takes format i to i + 1. All that are due apply, or none."""
        files.prepare_folder(path.parent)
        self.path = path
        with self.open(writing=False) as connection:
            is_current = self._format(connection, len(migrations)) == len(migrations)
        self._keep_log_open()
        if is_current:
            return
        with self.open() as connection:  # another process may have migrated meanwhile
            for script in migrations[self._format(connection, len(migrations)) :]:
                for statement in _statements(script):  # `executescript` would commit first
                    connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {len(migrations)}")

    @contextmanager
    def open(self, writing: bool = True) -> Iterator[sqlite3.Connection]:
        """One transaction. If `writing`, nobody else writes between its first read and its end.

        A stored document that fails validation within it counts as damage.
        """
        turn = self._turn_to_write() if writing else nullcontext()
        with self._explaining_errors(), turn, closing(self._connect()) as connection:
            # Some builds do not sync a log by default, and FULL would not sync the end of a rollback journal.
            connection.execute("PRAGMA synchronous = EXTRA")
            with connection:
                connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                yield connection
            if writing:
                _empty_log(connection)

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self.path, timeout=_PATIENCE, isolation_level=None, check_same_thread=False)

    @contextmanager
    def _turn_to_write(self) -> Iterator[None]:
        """Keeps other writers out until the log has been emptied too, which SQLite's own lock does not.

        Before SQLite 3.51.3, a commit at the same instant as that could be lost (its "WAL-reset bug").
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
                if not locks.lock(file.fileno(), _PATIENCE):
                    raise self._unusable(_LOCKED)
            yield

    def _keep_log_open(self) -> None:
        """SQLite removes the log's files with the last connection, so an idle one lasts as long as this.

        Otherwise even reading would need room on the disk, and a backup the right to write to the folder.
        """
        with self._explaining_errors():
            idle = self._connect()
            weakref.finalize(self, idle.close)
            _start_log(idle)
            idle.execute("PRAGMA user_version").fetchall()  # the first read opens the log

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise  # the caller's, not the file's
        except sqlite3.OperationalError as error:
            if _kind(error) in _OF_THE_DISK:
                files.prepare_folder(self.path.parent)  # SQLite hides the system's cause, and this raises it
            raise self._unusable(_LOCKED if _kind(error) == sqlite3.SQLITE_BUSY else str(error)) from None
        except (sqlite3.DatabaseError, ValidationError):
            raise StorageError(
                f"{self.path} is damaged: move it away, or give another --state", "its state is damaged"
            ) from None

    def _unusable(self, cause: str) -> StorageError:
        return StorageError(f"cannot use {self.path}: {cause}", f"it cannot use its state: {cause}")

    def _format(self, connection: sqlite3.Connection, newest: int) -> int:
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > newest:
            raise StorageError(
                f"{self.path} has format {version}, which needs a newer dn-admm",
                "its state needs a newer dn-admm",
            )
        return version


def _start_log(connection: sqlite3.Connection) -> None:
    """The mode stays with the file. SQLite does not wait if two processes change it at the same moment."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL").fetchall()
            return
        except sqlite3.OperationalError as error:
            if _kind(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
        time.sleep(_PAUSE)


def _empty_log(connection: sqlite3.Connection) -> None:
    """Moves the log into the file, so that the file alone is whole, unless that would wait for a reader.

    The transaction is already safe in the log, so a failure here is none of its own.
    """
    with suppress(sqlite3.OperationalError):
        connection.execute("PRAGMA busy_timeout = 0")
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()


def _kind(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & _PRIMARY_CODE


def _statements(script: str) -> Iterator[str]:
    statement = ""
    for piece in script.split(";"):
        statement += piece + ";"
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
    yield statement  # empty, or SQLite says what is wrong with it
