"""The boards of a coordinator's runs, in SQLite. `standing/archive.py` uses the other tables."""

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from coordinator.board import Board
from dnadmm.base.database import Database
from dnadmm.base.locks import claim_folder

_MIGRATIONS = (
    "CREATE TABLE IF NOT EXISTS runs (run TEXT PRIMARY KEY, board TEXT NOT NULL)",
    """
    CREATE TABLE studies (
        id TEXT PRIMARY KEY, analyst TEXT NOT NULL, over INTEGER NOT NULL, entry TEXT NOT NULL,
        text BLOB NOT NULL, signature BLOB NOT NULL, certificate BLOB NOT NULL, sealed BLOB NOT NULL
    );
    CREATE INDEX studies_of ON studies (analyst);
    CREATE TABLE sites (name TEXT PRIMARY KEY, member TEXT NOT NULL);
    """,
)


class Store:
    """This is the coordinator's database.

    Its methods wait for the disk, so an event loop must not call them itself. It reads in any other thread,
    and writes through `write_in_order`.
    """

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder / "coordinator.sqlite", _MIGRATIONS)
        self._writer = ThreadPoolExecutor(max_workers=1, thread_name_prefix="dnadmm store")

    def write_in_order(self, write: Callable[[], None]) -> asyncio.Future[None]:
        """Start a write in the background. Writes reach the disk in the order in which they were started."""
        return asyncio.get_running_loop().run_in_executor(self._writer, write)

    def claim(self) -> Self:
        """Hold the folder until this process ends."""
        claim_folder(self.database.path.parent, "coordinator")
        return self

    def latest(self) -> Board | None:
        """Return the board that was saved last, leaving out the studies of a standing coordinator."""
        return self._select_board("WHERE run NOT IN (SELECT id FROM studies) ORDER BY rowid DESC LIMIT 1")

    def board(self, run: str) -> Board | None:
        return self._select_board("WHERE run = ?", run)

    def save(self, run: str, board_json: str) -> None:
        with self.database.open() as connection:
            self.save_within(connection, run, board_json)

    @staticmethod
    def save_within(connection: sqlite3.Connection, run: str, board_json: str) -> None:
        """Save a board as part of a transaction that the caller has opened."""
        connection.execute("INSERT OR REPLACE INTO runs VALUES (?, ?)", (run, board_json))

    def _select_board(self, clauses: str, *values: str) -> Board | None:
        with self.database.open(writing=False) as connection:
            row = connection.execute(f"SELECT board FROM runs {clauses}", values).fetchone()
            return Board.model_validate_json(row[0]) if row else None
