"""The queue on disk, with every study that has left it, and what each site last offered."""

import re
from collections.abc import Iterable

from pydantic import TypeAdapter

from coordinator.board import Board
from coordinator.store import Store
from dnadmm.standing.submission import Signed
from dnadmm.wire.standing import Entry, Member

_ENTRIES, _MEMBERS = TypeAdapter(Entry), TypeAdapter(Member)
_ID = re.compile(r"[0-9a-f]{4,16}")


class Archive:
    """Its methods raise `InputError` if the disk fails them."""

    def __init__(self, store: Store) -> None:
        self.store, self._database = store, store.database

    def keep(self, entry: Entry, signed: Signed, board: Board, sealed: bytes = b"") -> None:
        with self._database.open() as connection:
            connection.execute(
                "INSERT INTO studies VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE "
                "SET over = excluded.over, entry = excluded.entry, sealed = excluded.sealed",
                (
                    *(entry.id, entry.analyst, bool(entry.ending), _ENTRIES.dump_json(entry).decode()),
                    *(signed.text, signed.signature, signed.certificate, sealed),
                ),
            )
            self.store.save_within(connection, entry.id, board.model_dump_json())

    def unfinished(self) -> list[tuple[Entry, Signed]]:
        with self._database.open(writing=False) as connection:
            query = "SELECT entry, text, signature, certificate FROM studies WHERE NOT over ORDER BY rowid"
            return [
                (_ENTRIES.validate_json(entry), Signed(*rest)) for entry, *rest in connection.execute(query)
            ]

    def entries(self, most: int, analyst: str | None = None, beginning: str | None = None) -> list[Entry]:
        """The latest first: of all, or of one analyst, or with an id that has this beginning."""
        if beginning is not None and not _ID.fullmatch(beginning):
            return []
        wanted = {"analyst = ?": analyst, "id GLOB ?": beginning and f"{beginning}*"}
        given = {condition: value for condition, value in wanted.items() if value is not None}
        query = f"SELECT entry FROM studies WHERE {' AND '.join(given) or 'TRUE'} ORDER BY rowid DESC LIMIT ?"
        with self._database.open(writing=False) as connection:
            return [
                _ENTRIES.validate_json(text) for (text,) in connection.execute(query, (*given.values(), most))
            ]

    def count(self, analyst: str | None = None) -> int:
        with self._database.open(writing=False) as connection:
            query = "SELECT count(*) FROM studies WHERE analyst = coalesce(?, analyst)"
            return int(connection.execute(query, (analyst,)).fetchone()[0])

    def sealed(self, study_id: str) -> bytes:
        with self._database.open(writing=False) as connection:
            return bytes(
                connection.execute("SELECT sealed FROM studies WHERE id = ?", (study_id,)).fetchone()[0]
            )

    def keep_members(self, members: Iterable[Member]) -> None:
        rows = [(member.name, _MEMBERS.dump_json(member).decode()) for member in members]
        with self._database.open() as connection:
            connection.executemany("INSERT OR REPLACE INTO sites VALUES (?, ?)", rows)

    def members(self) -> dict[str, Member]:
        with self._database.open(writing=False) as connection:
            return {
                name: _MEMBERS.validate_json(text) for name, text in connection.execute("SELECT * FROM sites")
            }
