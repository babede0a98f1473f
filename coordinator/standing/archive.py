"""Stores the queue, every study that has left it, and what each site last offered."""

import asyncio
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from pydantic import TypeAdapter

from coordinator.board import Board
from coordinator.store import Store
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.wire.standing import Entry, Member

_ENTRIES = TypeAdapter(Entry)
_MEMBERS = TypeAdapter(Member)
_ID_PREFIX = re.compile(r"[0-9a-f]{4,16}")

_Row = TypeVar("_Row")


class Archive:
    """Reads and writes a standing coordinator's tables. Every method raises `StorageError` if the disk fails.

    The methods that are not coroutines block on the disk, so they are for use before the event loop starts.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self._database = store.database

    def unfinished(self) -> list[tuple[Entry, Signed]]:
        """Return the studies that have not ended, the oldest first."""

        def parse(entry: str, text: bytes, signature: bytes, certificate: bytes) -> tuple[Entry, Signed]:
            return _ENTRIES.validate_json(entry), Signed(text, signature, certificate)

        query = "SELECT entry, text, signature, certificate FROM studies WHERE NOT over ORDER BY rowid"
        return self._select(query, (), parse)

    def members(self) -> dict[str, Member]:
        """Return what was last stored of each site, by its name."""
        members = self._select("SELECT member FROM sites", (), _MEMBERS.validate_json)
        return {member.name: member for member in members}

    async def save_study(self, entry: Entry, signed: Signed, board: Board, sealed: bytes = b"") -> None:
        """Add or update a study and its board, in one transaction."""
        board_json = board.model_dump_json()  # here, since the board changes while the thread writes

        def write() -> None:
            is_over = bool(entry.ending)
            entry_json = _ENTRIES.dump_json(entry).decode()
            submission = signed.text, signed.signature, signed.certificate
            with self._database.open() as connection:
                connection.execute(
                    "INSERT INTO studies VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE "
                    "SET over = excluded.over, entry = excluded.entry, sealed = excluded.sealed",
                    (entry.id, entry.analyst, is_over, entry_json, *submission, sealed),
                )
                self.store.save_within(connection, entry.id, board_json)

        await self.store.write_in_order(write)

    async def save_members(self, members: Iterable[Member]) -> None:
        rows = [(member.name, _MEMBERS.dump_json(member).decode()) for member in members]

        def write() -> None:
            with self._database.open() as connection:
                connection.executemany("INSERT OR REPLACE INTO sites VALUES (?, ?)", rows)

        await self.store.write_in_order(write)

    async def entries(
        self, limit: int, analyst: str | None = None, id_prefix: str | None = None
    ) -> list[Entry]:
        """Return the latest entries first, keeping only one analyst's or those with an id prefix if given."""
        conditions = []
        values = []
        if analyst is not None:
            conditions.append("analyst = ?")
            values.append(analyst)
        if id_prefix is not None:
            if not _ID_PREFIX.fullmatch(id_prefix):
                return []
            conditions.append("id GLOB ?")
            values.append(f"{id_prefix}*")
        where = " AND ".join(conditions) or "TRUE"
        query = f"SELECT entry FROM studies WHERE {where} ORDER BY rowid DESC LIMIT ?"
        return await asyncio.to_thread(self._select, query, (*values, limit), _ENTRIES.validate_json)

    async def count(self, analyst: str | None = None) -> int:
        """Count the studies that one analyst, or anyone, has ever submitted."""
        query = "SELECT count(*) FROM studies WHERE analyst = coalesce(?, analyst)"
        (count,) = await asyncio.to_thread(self._select, query, (analyst,), int)
        return count

    async def sealed(self, study_id: str) -> bytes:
        """Return a study's result, encrypted for its analyst, or no bytes if it has none."""
        query = "SELECT sealed FROM studies WHERE id = ?"
        (sealed,) = await asyncio.to_thread(self._select, query, (study_id,), bytes)
        return sealed

    async def board(self, study_id: str) -> Board | None:
        return await asyncio.to_thread(self.store.board, study_id)

    def _select(self, query: str, values: Sequence[object], parse: Callable[..., _Row]) -> list[_Row]:
        """Run a query, and parse each row within the transaction, where an invalid one counts as damage."""
        with self._database.open(writing=False) as connection:
            return [parse(*row) for row in connection.execute(query, values)]
