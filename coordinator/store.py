"""The boards of a coordinator's runs, in SQLite."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from coordinator.board import Board
from dnadmm.errors import InputError
from dnadmm.files import prepare_folder
from dnadmm.locks import hold_folder

_FORMAT = 1


class Store:
    def __init__(self, folder: Path) -> None:
        prepare_folder(folder)
        self._path = folder / "coordinator.sqlite"
        with self._open() as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > _FORMAT:
                raise InputError(f"{self._path} has format {version}, which needs a newer dn-admm")
            database.execute("CREATE TABLE IF NOT EXISTS runs (run TEXT PRIMARY KEY, board TEXT NOT NULL)")
            database.execute(f"PRAGMA user_version = {_FORMAT}")

    def claim(self) -> Self:
        """Hold the folder until this process ends."""
        folder = self._path.parent
        with suppress(OSError):  # a file system that has no locks
            if not hold_folder(folder):
                raise InputError(f"another coordinator is using {folder}: stop it, or choose another folder")
        return self

    def latest(self) -> Board | None:
        with self._open() as database:
            row = database.execute("SELECT board FROM runs ORDER BY rowid DESC LIMIT 1").fetchone()
            return Board.model_validate_json(row[0]) if row else None

    def save(self, run: str, board_json: str) -> None:
        with self._open() as database:
            database.execute("INSERT OR REPLACE INTO runs VALUES (?, ?)", (run, board_json))

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self._path)) as database, database:
                yield database
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot use {self._path}: {error}") from None
        except (sqlite3.DatabaseError, ValidationError):
            raise InputError(f"{self._path} is damaged: move it away, or give another --state") from None
