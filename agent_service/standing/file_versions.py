"""The digests that a site keeps of each version of a file, and how far apart they put two sets of rows."""

import json
import sqlite3
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from agent_service.standing.row_sets import WORD, Digests, Keys, RowSet, shared

TABLES = """
CREATE TABLE lists (id INTEGER PRIMARY KEY, columns TEXT NOT NULL UNIQUE);
CREATE TABLE digests (
    version TEXT NOT NULL, list INTEGER NOT NULL REFERENCES lists, by_line BLOB NOT NULL,
    PRIMARY KEY (version, list)
);
"""


def as_text(names: Iterable[str]) -> str:
    return json.dumps(sorted(names))


def as_set(text: str) -> frozenset[str]:
    return frozenset(json.loads(text))


def lists_due(connection: sqlite3.Connection, version: str, offered: Keys) -> set[Keys]:
    """Those that a version has no digests of yet: its own columns, and shorter lists that others have."""
    known = {as_set(text) for (text,) in connection.execute("SELECT columns FROM lists")}
    return {keys for keys in (offered, *known) if keys <= offered} - set(_lists(connection, version).values())


def keep(connection: sqlite3.Connection, version: str, digests: Mapping[Keys, Digests]) -> None:
    for keys, by_line in digests.items():
        connection.execute("INSERT OR IGNORE INTO lists (columns) VALUES (?)", (as_text(keys),))
        connection.execute(
            "INSERT OR IGNORE INTO digests SELECT ?, id, ? FROM lists WHERE columns = ?",
            (version, by_line.tobytes(), as_text(keys)),
        )


class Comparison:
    """Of sets of rows in one version with others. Only the last other version is held in memory."""

    def __init__(self, connection: sqlite3.Connection, version: str) -> None:
        self._connection, self._version = connection, version
        self._lists = _lists(connection, version)
        self._files: dict[int, Digests] = {}  # by list, and sorted
        self._sets: dict[tuple[int, RowSet], Digests] = {}  # likewise
        self._other = version
        self._theirs: dict[int, Digests] = {}

    def apart(self, own: RowSet, other: RowSet) -> int | None:
        """The most rows that one has and the other lacks, or None if that cannot be told."""
        if other.version == self._version:
            return own.apart(other)
        if other.version != self._other:
            self._other, self._theirs = other.version, self._comparable(other.version)
        if not self._theirs:
            return None
        common = (shared(self._sorted(at, own), np.sort(other.among(by))) for at, by in self._theirs.items())
        return max(own.size, other.size) - min(common)

    def same(self, own: Collection[RowSet], others: Collection[RowSet]) -> bool:
        """Whether they pair off, in any order."""
        left = list(others)
        for rows in own:
            twins = (other for other in left if other.size == rows.size and self.apart(rows, other) == 0)
            if (twin := next(twins, None)) is None:
                return False
            left.remove(twin)
        return not left

    def _sorted(self, at: int, own: RowSet) -> Digests:
        if (at, own) not in self._sets:
            self._sets[at, own] = np.sort(own.among(self._digests(self._version, at)))
        return self._sets[at, own]

    def _comparable(self, version: str) -> dict[int, Digests]:
        """A version's digests by list, if they cover every column that both have and most rows agree.

        Where most differ, a column was probably spelled or computed anew, and they are the same people.
        """
        theirs = _lists(self._connection, version)
        both = theirs.keys() & self._lists.keys()
        if not _union(theirs.values()) & _union(self._lists.values()) <= _union(theirs[at] for at in both):
            return {}
        found = {at: self._digests(version, at) for at in both}
        for at, digests in found.items():
            if at not in self._files:
                own = self._digests(self._version, at)
                self._files[at] = np.sort(own[own != 0])
            one, other = self._files[at], np.sort(digests[digests != 0])
            if 2 * shared(one, other) <= min(len(one), len(other)):
                return {}
        return found

    def _digests(self, version: str, at: int) -> Digests:
        query = "SELECT by_line FROM digests WHERE version = ? AND list = ?"
        return np.frombuffer(self._connection.execute(query, (version, at)).fetchone()[0], WORD)


def _lists(connection: sqlite3.Connection, version: str) -> dict[int, Keys]:
    query = "SELECT id, columns FROM digests JOIN lists ON id = list WHERE version = ?"
    return {at: as_set(text) for at, text in connection.execute(query, (version,))}


def _union(lists: Iterable[Keys]) -> Keys:
    return frozenset().union(*lists)
