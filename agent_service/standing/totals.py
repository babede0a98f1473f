"""What the totals of a site's earlier studies rested on.

Two totals that differ by a few rows, or by a site or two, give that difference away.
"""

import logging
import secrets
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from agent_service.standing import versions
from agent_service.standing.rows import RowSet, digests_of, version_of
from agent_service.standing.versions import Comparison, as_set, as_text
from agent_service.table import Table
from dnadmm import tables
from dnadmm.database import Database
from dnadmm.dataset import Dataset, Origin
from dnadmm.errors import InputError
from dnadmm.names import column_key
from dnadmm.study import Reading, Study

log = logging.getLogger("dnadmm.site")

MOST_CONCERNS = 3  # about rows, and as many about sites
FEW_SITES = 3  # as under masks, a total of this many gives none of them away

_MIGRATIONS = (
    versions.TABLES
    + """
    CREATE TABLE secret (bytes BLOB NOT NULL);
    CREATE TABLE rowsets (
        id INTEGER PRIMARY KEY, version TEXT NOT NULL, size INTEGER NOT NULL, packed BLOB NOT NULL
    );
    CREATE INDEX rowsets_by_size ON rowsets (size, version);
    CREATE TABLE studies (
        turn INTEGER PRIMARY KEY, study TEXT NOT NULL UNIQUE, name TEXT NOT NULL, file TEXT, sheet TEXT,
        rowset INTEGER NOT NULL REFERENCES rowsets, roster TEXT NOT NULL, columns TEXT NOT NULL
    );
    CREATE INDEX studies_by_rowset ON studies (rowset);
    """,
)
_STUDIES = "studies JOIN rowsets ON id = rowset"
_SAME_PLACE = "file = :file AND coalesce(sheet = :sheet, TRUE)"  # a workbook may be saved again as CSV
_ON_THE_TABLE = f"{_STUDIES} WHERE (name = :name OR version = :version OR {_SAME_PLACE})"


@dataclass(frozen=True)
class Basis:
    """What a study's totals rest on."""

    table: str
    rows: RowSet
    roster: frozenset[str]
    columns: frozenset[str]
    file: str | None = None  # which a table of another name may serve too
    sheet: str | None = None


@dataclass(frozen=True)
class Concern:
    earlier: str  # that study's id
    text: str  # for the site's administrator alone


class Totals:
    def __init__(self, folder: Path) -> None:
        self._database = Database(folder / "totals.sqlite", _MIGRATIONS)
        with self._database.open(writing=False) as connection:
            found = connection.execute("SELECT bytes FROM secret").fetchone()
        if not found:
            with self._database.open() as connection:  # another process may have made it meanwhile
                query = "INSERT INTO secret SELECT ? WHERE NOT EXISTS (SELECT * FROM secret)"
                connection.execute(query, (secrets.token_bytes(32),))
                found = connection.execute("SELECT bytes FROM secret").fetchone()
        self._secret: bytes = found[0]

    def basis(self, name: str, table: Table, study: Study, dataset: Dataset) -> Basis:
        """`dataset` is what the table prepared for the study. A file that has changed since is an error."""
        roster = frozenset(study.agents)
        if not isinstance(table.data, Path):  # every study takes all of it
            rows = RowSet.of(dataset.checksum, np.arange(dataset.rows))
            columns = frozenset(map(column_key, (*dataset.features, *dataset.targets, *study.columns)))
            return Basis(name, rows, roster, columns)
        origin = dataset.origin
        assert origin
        rows = RowSet.of(self._version(table.data, table.reading, origin), origin.lines)
        return Basis(name, rows, roster, origin.read, table.data.resolve().as_uri(), origin.sheet)

    def concerns(self, basis: Basis, few: int) -> list[Concern]:
        """With the newest sets of rows that differ by under `few`, and rosters by one or two sites.

        Each goes by its first study, so that a concern which was approved keeps its name.
        """
        with self._database.open(writing=False) as connection:
            earlier = _Earlier(connection, basis)
            if earlier.disclosed_it():
                return []
            return [
                *islice(earlier.near_rows(few), MOST_CONCERNS),
                *islice(earlier.near_sites(), MOST_CONCERNS),
            ]

    def record(self, study: str, basis: Basis) -> bool:
        """Before the first sum leaves. False if the study was recorded with another basis, which stands."""
        rows, sets = basis.rows, (as_text(basis.roster), as_text(basis.columns))
        stored = rows.version, rows.size, rows.packed
        with self._database.open() as connection:
            query = f"SELECT version, size, packed, roster, columns FROM {_STUDIES} WHERE study = ?"
            if known := connection.execute(query, (study,)).fetchone():
                return known[3:] == sets and Comparison(connection, rows).apart(RowSet(*known[:3])) == 0
            query = "SELECT id FROM rowsets WHERE version = ? AND size = ? AND packed = ?"
            (rowset,) = connection.execute(query, stored).fetchone() or (
                connection.execute("INSERT INTO rowsets VALUES (NULL, ?, ?, ?)", stored).lastrowid,
            )
            connection.execute(
                "INSERT INTO studies VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                (study, basis.table, basis.file, basis.sheet, rowset, *sets),
            )
            return True

    def _version(self, path: Path, reading: Reading, origin: Origin) -> str:
        """That of the file which was read, whose digests are made now unless they are kept already."""
        try:
            version = version_of(path, origin.sheet, self._secret)
        except OSError:
            raise _changed(path) from None
        with self._database.open(writing=False) as connection:
            due = versions.lists_due(connection, version, origin.offered)
        reading = reading.model_copy(update={"sheet": origin.sheet})
        try:
            digests = digests_of(path, reading, due, self._secret) if due else {}
        except InputError as error:  # as when only the study's codes make the file readable
            log.warning("%s. So its rows are compared with those of other versions by count alone", error)
            digests = {}
        if tables.stamp(path) != origin.stamp:
            raise _changed(path)
        if digests:
            with self._database.open() as connection:
                versions.keep(connection, version, digests)
        return version


class _Earlier:
    """The recorded studies on the table of a basis: those of the same name, file or content."""

    def __init__(self, connection: sqlite3.Connection, basis: Basis) -> None:
        self._connection, self._basis = connection, basis
        self._comparison = Comparison(connection, basis.rows)
        self._distances: dict[int, int | None] = {}  # by row set

    def disclosed_it(self) -> bool:
        """Whether those with the very same rows and sites have used all its columns between them."""
        unused = set(self._basis.columns)
        same = f"{_ON_THE_TABLE} AND size = :size AND roster = :roster"
        query = f"SELECT id, json_group_array(DISTINCT columns) FROM {same} GROUP BY id ORDER BY id DESC"
        for rowset, lists in self._select(query, roster=as_text(self._basis.roster)):
            if self._apart(rowset) == 0:
                for columns in as_set(lists):
                    unused -= as_set(columns)
                    if not unused:
                        return True
        return False

    def near_rows(self, few: int) -> Iterator[Concern]:
        if few <= 1:
            return
        near = f"{_ON_THE_TABLE} AND size > :size - :few AND size < :size + :few"
        for _, study, rowset, size in self._select(
            f"SELECT min(turn), study, id, size FROM {near} GROUP BY id ORDER BY 1 DESC", few=few
        ):
            if (apart := self._apart(rowset)) is None:
                yield Concern(
                    study,
                    f"its {self._basis.rows.size:,} rows may differ by only a few from the {size:,} of "
                    f"study {study}: the file or its columns have changed too much to tell",
                )
            elif 0 < apart < few:
                yield Concern(study, f"its rows differ by {apart} from those of study {study}")

    def near_sites(self) -> Iterator[Concern]:
        query = f"SELECT min(turn), study, roster FROM {_ON_THE_TABLE} GROUP BY roster ORDER BY 1 DESC"
        for _, study, roster in self._select(query):
            if 0 < len(sites := sorted(self._basis.roster ^ as_set(roster))) < FEW_SITES:
                yield Concern(study, f"its sites differ by {' and '.join(sites)} from those of study {study}")

    def _select(self, query: str, **values: object) -> sqlite3.Cursor:
        basis, rows = self._basis, self._basis.rows
        values |= {"name": basis.table, "file": basis.file, "sheet": basis.sheet}
        return self._connection.execute(query, values | {"version": rows.version, "size": rows.size})

    def _apart(self, rowset: int) -> int | None:
        if rowset not in self._distances:
            query = "SELECT version, size, packed FROM rowsets WHERE id = ?"
            rows = RowSet(*self._connection.execute(query, (rowset,)).fetchone())
            self._distances[rowset] = self._comparison.apart(rows)
        return self._distances[rowset]


def _changed(path: Path) -> InputError:
    return InputError(
        f"{path} changed while it was being read: submit the study again",
        public="its file changed while it was being read: submit the study again",
    )
