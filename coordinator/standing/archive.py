"""The queue on disk, with every study that has left it, and what each site last offered."""

import asyncio
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from pydantic import TypeAdapter

from coordinator.board import Board
from coordinator.store import Store
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.wire.standing import Entry, Member

_ENTRIES, _MEMBERS = TypeAdapter(Entry), TypeAdapter(Member)
_ID = re.compile(r"[0-9a-f]{4,16}")

_Row = TypeVar("_Row")


class Archive:
    """Its methods raise `StorageError` if the disk fails them.

    Those that are no coroutines wait for the disk, and are for the start, before the event loop runs.
    """

    def __init__(self, store: Store) -> None:
        self.store, self._database = store, store.database

    def unfinished(self) -> list[tuple[Entry, Signed]]:
        query = "SELECT entry, text, signature, certificate FROM studies WHERE NOT over ORDER BY rowid"
        return self._select(
            query, (), lambda entry, *signed: (_ENTRIES.validate_json(entry), Signed(*signed))
        )

    def members(self) -> dict[str, Member]:
        members = self._select("SELECT member FROM sites", (), _MEMBERS.validate_json)
        return {member.name: member for member in members}

    async def keep(self, entry: Entry, signed: Signed, board: Board, sealed: bytes = b"") -> None:
        board_json = board.model_dump_json()  # here, since the board changes while the thread writes

        def write() -> None:
            with self._database.open() as connection:
                connection.execute(
                    "INSERT INTO studies VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE "
                    "SET over = excluded.over, entry = excluded.entry, sealed = excluded.sealed",
                    (
                        *(entry.id, entry.analyst, bool(entry.ending), _ENTRIES.dump_json(entry).decode()),
                        *(signed.text, signed.signature, signed.certificate, sealed),
                    ),
                )
                self.store.save_within(connection, entry.id, board_json)

        await self.store.in_turn(write)

    async def keep_members(self, members: Iterable[Member]) -> None:
        rows = [(member.name, _MEMBERS.dump_json(member).decode()) for member in members]

        def write() -> None:
            with self._database.open() as connection:
                connection.executemany("INSERT OR REPLACE INTO sites VALUES (?, ?)", rows)

        await self.store.in_turn(write)

    async def entries(
        self, most: int, analyst: str | None = None, beginning: str | None = None
    ) -> list[Entry]:
        """The latest first: of all, or of one analyst, or with an id that has this beginning."""
        if beginning is not None and not _ID.fullmatch(beginning):
            return []
        wanted = {"analyst = ?": analyst, "id GLOB ?": beginning and f"{beginning}*"}
        given = {condition: value for condition, value in wanted.items() if value is not None}
        query = f"SELECT entry FROM studies WHERE {' AND '.join(given) or 'TRUE'} ORDER BY rowid DESC LIMIT ?"
        return await asyncio.to_thread(self._select, query, (*given.values(), most), _ENTRIES.validate_json)

    async def count(self, analyst: str | None = None) -> int:
        query = "SELECT count(*) FROM studies WHERE analyst = coalesce(?, analyst)"
        (count,) = await asyncio.to_thread(self._select, query, (analyst,), int)
        return count

    async def sealed(self, study_id: str) -> bytes:
        query = "SELECT sealed FROM studies WHERE id = ?"
        (sealed,) = await asyncio.to_thread(self._select, query, (study_id,), bytes)
        return sealed

    async def board(self, study_id: str) -> Board | None:
        return await asyncio.to_thread(self.store.board, study_id)

    def _select(self, query: str, values: Sequence[object], parse: Callable[..., _Row]) -> list[_Row]:
        """Parses each row within the transaction, where one that is invalid counts as damage."""
        with self._database.open(writing=False) as connection:
            return [parse(*row) for row in connection.execute(query, values)]
