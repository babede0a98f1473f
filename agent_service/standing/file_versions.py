"""Stores the digests of each version of a file's rows, and uses them to compare sets of rows across versions.

A digest covers a set of columns, so two versions can be compared only over a set that both were digested
with. A site may offer more columns as time goes on. A new version is therefore digested over the columns that
it offers, and also over each smaller set that is already known. In the database, such a set is a "list".
"""

import json
import sqlite3
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from agent_service.standing.row_sets import DIGEST_DTYPE, ColumnSet, Digests, RowSet, count_common

SCHEMA = """
CREATE TABLE lists (id INTEGER PRIMARY KEY, columns TEXT NOT NULL UNIQUE);
CREATE TABLE digests (
    version TEXT NOT NULL, list INTEGER NOT NULL REFERENCES lists, by_line BLOB NOT NULL,
    PRIMARY KEY (version, list)
);
"""


def encode_names(names: Iterable[str]) -> str:
    """Write a set of names as JSON, so that equal sets have equal texts."""
    return json.dumps(sorted(names))


def decode_names(text: str) -> frozenset[str]:
    return frozenset(json.loads(text))


def column_sets_to_digest(connection: sqlite3.Connection, version: str, offered: ColumnSet) -> set[ColumnSet]:
    """Return the sets of columns that this version should have digests of, and does not have yet."""
    known = {decode_names(text) for (text,) in connection.execute("SELECT columns FROM lists")}
    wanted = {columns for columns in (offered, *known) if columns <= offered}
    return wanted - set(_digested_column_sets(connection, version).values())


def store_digests(connection: sqlite3.Connection, version: str, digests: Mapping[ColumnSet, Digests]) -> None:
    for columns, by_line in digests.items():
        connection.execute("INSERT OR IGNORE INTO lists (columns) VALUES (?)", (encode_names(columns),))
        connection.execute(
            "INSERT OR IGNORE INTO digests SELECT ?, id, ? FROM lists WHERE columns = ?",
            (version, by_line.tobytes(), encode_names(columns)),
        )


class RowSetComparer:
    """Compares sets of rows of one version of a file, its "own", with sets of any version.

    Of the other versions, only the digests of the last one are held in memory.
    """

    def __init__(self, connection: sqlite3.Connection, version: str) -> None:
        self._connection = connection
        self._version = version
        self._column_sets = _digested_column_sets(connection, version)
        # Two caches of sorted digests of the own version, by the id of their set of columns.
        self._sorted_files: dict[int, Digests] = {}
        self._sorted_row_sets: dict[tuple[int, RowSet], Digests] = {}
        self._other_version = version
        self._other_digests: dict[int, Digests] = {}  # by the same ids, and indexed by line

    def distance(self, own: RowSet, other: RowSet) -> int | None:
        """Return the most rows that either set has and the other lacks, or None if that cannot be told."""
        if other.version == self._version:
            return own.distance(other)
        if other.version != self._other_version:
            self._other_digests = self._comparable_digests(other.version)
            self._other_version = other.version
        if not self._other_digests:
            return None
        common = min(
            count_common(self._sorted_row_set(columns_id, own), np.sort(other.select(by_line)))
            for columns_id, by_line in self._other_digests.items()
        )
        return max(own.size, other.size) - common

    def are_same(self, own: Collection[RowSet], others: Collection[RowSet]) -> bool:
        """Say whether the two collections hold the same sets of rows, in any order."""
        unmatched = list(others)
        for rows in own:
            equal = (
                other for other in unmatched if other.size == rows.size and self.distance(rows, other) == 0
            )
            match = next(equal, None)
            if match is None:
                return False
            unmatched.remove(match)
        return not unmatched

    def _comparable_digests(self, other_version: str) -> dict[int, Digests]:
        """Return another version's digests over each set of columns that the own version has too.

        The result is empty if the versions cannot be compared. That is so if those sets miss a column which
        both versions have, or if half the rows or more differ. Then a column was probably spelled or computed
        anew, and the rows are still those of the same people.
        """
        other_sets = _digested_column_sets(self._connection, other_version)
        common_ids = other_sets.keys() & self._column_sets.keys()
        common_columns = _union(other_sets.values()) & _union(self._column_sets.values())
        covered_columns = _union(other_sets[columns_id] for columns_id in common_ids)
        if not common_columns <= covered_columns:
            return {}
        digests = {columns_id: self._load(other_version, columns_id) for columns_id in common_ids}
        for columns_id, by_line in digests.items():
            own_rows = self._sorted_file(columns_id)
            other_rows = _sorted_rows(by_line)
            if 2 * count_common(own_rows, other_rows) <= min(len(own_rows), len(other_rows)):
                return {}
        return digests

    def _sorted_file(self, columns_id: int) -> Digests:
        """Return the sorted digests of all the rows of the own version."""
        if columns_id not in self._sorted_files:
            self._sorted_files[columns_id] = _sorted_rows(self._load(self._version, columns_id))
        return self._sorted_files[columns_id]

    def _sorted_row_set(self, columns_id: int, own: RowSet) -> Digests:
        """Return the sorted digests of some rows of the own version."""
        if (columns_id, own) not in self._sorted_row_sets:
            by_line = self._load(self._version, columns_id)
            self._sorted_row_sets[columns_id, own] = np.sort(own.select(by_line))
        return self._sorted_row_sets[columns_id, own]

    def _load(self, version: str, columns_id: int) -> Digests:
        query = "SELECT by_line FROM digests WHERE version = ? AND list = ?"
        (stored,) = self._connection.execute(query, (version, columns_id)).fetchone()
        return np.frombuffer(stored, DIGEST_DTYPE)


def _digested_column_sets(connection: sqlite3.Connection, version: str) -> dict[int, ColumnSet]:
    """Return the sets of columns that this version has digests of, by their ids."""
    query = "SELECT id, columns FROM digests JOIN lists ON id = list WHERE version = ?"
    return {columns_id: decode_names(text) for columns_id, text in connection.execute(query, (version,))}


def _sorted_rows(by_line: Digests) -> Digests:
    """Sort a file's digests, leaving out the lines that hold no row."""
    return np.sort(by_line[by_line != 0])


def _union(column_sets: Iterable[ColumnSet]) -> ColumnSet:
    return frozenset().union(*column_sets)
