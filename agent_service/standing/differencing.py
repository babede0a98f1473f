"""What the totals of a site's earlier studies rested on.

Two totals that differ by a few rows, or by a site or two, give that difference away. A study has
totals over all its rows, and a first table over each of its groups too.
"""

import logging
import secrets
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agent_service.standing import file_versions
from agent_service.standing.file_versions import Comparison, as_set, as_text
from agent_service.standing.row_sets import RowSet, digests_of, groups_of, version_of
from agent_service.table import Table
from dnadmm.base.database import Database
from dnadmm.base.errors import InputError, StorageError
from dnadmm.base.files import cause_of, make_folder, writing
from dnadmm.base.names import column_key
from dnadmm.data import readers
from dnadmm.data.dataset import Dataset, Origin
from dnadmm.study import Reading, Study

log = logging.getLogger("dnadmm.site")

MAX_RISKS = 3  # about rows, and as many about sites
FEW_SITES = 3  # as under masks, a total of this many gives none of them away

_MIGRATIONS = (
    file_versions.TABLES
    + """
    CREATE TABLE secret (bytes BLOB NOT NULL);
    CREATE TABLE rowsets (
        id INTEGER PRIMARY KEY, version TEXT NOT NULL, size INTEGER NOT NULL, packed BLOB NOT NULL
    );
    CREATE INDEX rowsets_by_size ON rowsets (size, version);
    CREATE TABLE studies (
        turn INTEGER PRIMARY KEY, study TEXT NOT NULL UNIQUE, name TEXT NOT NULL, file TEXT, sheet TEXT,
        whole INTEGER NOT NULL REFERENCES rowsets, roster TEXT NOT NULL, columns TEXT NOT NULL
    );
    CREATE TABLE parts (  -- a study's whole, and each of its groups
        turn INTEGER NOT NULL REFERENCES studies, rowset INTEGER NOT NULL REFERENCES rowsets,
        PRIMARY KEY (turn, rowset)
    ) WITHOUT ROWID;
    CREATE INDEX parts_by_rowset ON parts (rowset);
    """,
)
_PARTS = "studies JOIN parts USING (turn) JOIN rowsets ON id = rowset"
_SAME_PLACE = "file = :file AND coalesce(sheet = :sheet, TRUE)"  # a workbook may be saved again as CSV
_ON_THE_TABLE = f"{_PARTS} WHERE (name = :name OR version = :version OR {_SAME_PLACE})"


@dataclass(frozen=True)
class Coverage:
    """What a study's totals rest on."""

    table: str
    rows: RowSet
    roster: frozenset[str]
    columns: frozenset[str]
    file: str | None = None  # which a table of another name may serve too
    sheet: str | None = None
    groups: tuple[RowSet, ...] = ()  # of a first table, which divide `rows`

    @property
    def parts(self) -> tuple[RowSet, ...]:
        return self.rows, *self.groups


@dataclass(frozen=True)
class DifferencingRisk:
    earlier: str  # that study's id
    text: str  # for the site's administrator alone


class DifferencingGuard:
    def __init__(self, folder: Path) -> None:
        with writing(path := folder / "totals.sqlite"):
            if not path.exists():
                make_folder(folder, 0o700)
                path.touch(0o600)  # it has digests of the rows, and their key
        self._database = Database(path, _MIGRATIONS)
        with self._database.open(writing=False) as connection:
            found = connection.execute("SELECT bytes FROM secret").fetchone()
        if not found:
            with self._database.open() as connection:  # another process may have made it meanwhile
                query = "INSERT INTO secret SELECT ? WHERE NOT EXISTS (SELECT * FROM secret)"
                connection.execute(query, (secrets.token_bytes(32),))
                found = connection.execute("SELECT bytes FROM secret").fetchone()
        self._secret: bytes = found[0]

    def coverage(self, name: str, table: Table, study: Study, dataset: Dataset) -> Coverage:
        """`dataset` is what the table prepared for the study. A file that has changed since is an error."""
        roster = frozenset(study.agents)
        if not isinstance(table.data, Path):  # every study takes all of it
            version, lines, file, sheet = dataset.checksum, np.arange(dataset.rows), None, None
            columns = frozenset(map(column_key, (*dataset.features, *dataset.targets, *study.columns)))
        else:
            origin = dataset.origin
            assert origin
            version, lines = self._version(table.data, table.reading, origin), origin.lines
            columns, file, sheet = origin.read, table.data.resolve().as_uri(), origin.sheet
        groups = groups_of(version, lines, dataset, study.by)
        return Coverage(name, RowSet.of(version, lines), roster, columns, file, sheet, groups)

    def risks(self, basis: Coverage, few: int) -> list[DifferencingRisk]:
        """With the newest sets of rows that differ by under `few`, and rosters by one or two sites.

        Each goes by its first study, so that a concern which was approved keeps its name.
        """
        with self._database.open(writing=False) as connection:
            earlier = _Earlier(connection, basis, few)
            if earlier.disclosed_it():
                return []
            return [
                *islice(earlier.near_rows(), MAX_RISKS),
                *islice(earlier.near_sites(), MAX_RISKS),
            ]

    def record(self, study: str, basis: Coverage) -> bool:
        """Before the first sum leaves. False if the study was recorded with another basis, which stands."""
        sets = as_text(basis.roster), as_text(basis.columns)
        with self._database.open() as connection:
            query = "SELECT turn, roster, columns FROM studies WHERE study = ?"
            if known := connection.execute(query, (study,)).fetchone():
                comparison = Comparison(connection, basis.rows.version)
                return known[1:] == sets and comparison.same(basis.parts, _parts(connection, known[0]))
            ids = [_stored(connection, rows) for rows in basis.parts]
            turn = connection.execute(
                "INSERT INTO studies VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                (study, basis.table, basis.file, basis.sheet, ids[0], *sets),
            ).lastrowid
            connection.executemany("INSERT INTO parts VALUES (?, ?)", [(turn, rowset) for rowset in ids])
            return True

    def _version(self, path: Path, reading: Reading, origin: Origin) -> str:
        """That of the file which was read, whose digests are made now unless they are kept already."""
        try:
            version = version_of(path, origin.sheet, self._secret)
        except FileNotFoundError:
            raise _changed(path) from None
        except OSError as error:
            cause = cause_of(error)
            raise StorageError(f"{path}: {cause}", f"its data file cannot be read: {cause}") from None
        with self._database.open(writing=False) as connection:
            due = file_versions.lists_due(connection, version, origin.offered)
        reading = reading.model_copy(update={"sheet": origin.sheet})
        try:
            digests = digests_of(path, reading, due, self._secret) if due else {}
        except InputError as error:  # as when only the study's codes make the file readable
            log.warning("%s. So its rows are compared with those of other versions by count alone", error)
            digests = {}
        if readers.stamp(path) != origin.stamp:
            raise _changed(path)
        if digests:
            with self._database.open() as connection:
                file_versions.keep(connection, version, digests)
        return version


class _Part(NamedTuple):
    """A recorded set of rows, and the first study that had it within that whole."""

    turn: int
    study: str
    rowset: int
    size: int
    whole: int


class _Earlier:
    """The recorded studies on the table of a basis: those of the same name, file or content."""

    def __init__(self, connection: sqlite3.Connection, basis: Coverage, few: int) -> None:
        self._connection, self._basis, self._few = connection, basis, few
        self._comparison = Comparison(connection, basis.rows.version)
        self._distances: dict[tuple[RowSet, int], int | None] = {}

    def disclosed_it(self) -> bool:
        """Whether those with the very same rows, sites and groups, if it has any, have used all its columns.

        A group vouches for no other study's whole, nor for a group among others: a table may have shown it
        only merged with a small one, and nobody was asked about the difference.
        """
        basis, unused = self._basis, set(self._basis.columns)
        same = f"{_ON_THE_TABLE} AND id = whole AND size = :size AND roster = :roster"
        query = f"SELECT turn, id, columns FROM {same} ORDER BY turn DESC"
        for turn, whole, columns in self._select(query, size=basis.rows.size, roster=as_text(basis.roster)):
            if unused.isdisjoint(as_set(columns)) or self._apart(basis.rows, whole) != 0:
                continue
            if not basis.groups or self._comparison.same(basis.parts, _parts(self._connection, turn)):
                unused -= as_set(columns)
                if not unused:
                    return True
        return False

    def near_rows(self) -> Iterator[DifferencingRisk]:
        """One for each study that was the first to have a set too near one of these: its nearest."""
        if self._few <= 1:
            return
        query = f"SELECT min(turn), study, id, size, whole FROM {_ON_THE_TABLE} GROUP BY id, whole"
        parts = [_Part(*row) for row in self._select(f"{query} ORDER BY 1 DESC")]
        uses = defaultdict(list)
        for part in parts:
            uses[part.rowset].append(part)
        for study, its_parts in groupby(parts, lambda part: part.study):
            gaps = [
                gap
                for part in its_parts
                for gap in self._gaps(part)
                if not any(any(self._gaps(use)) for use in uses[part.rowset] if use.turn < part.turn)
            ]
            if gaps:
                yield DifferencingRisk(study, min(gaps)[1])

    def near_sites(self) -> Iterator[DifferencingRisk]:
        query = f"SELECT min(turn), study, roster FROM {_ON_THE_TABLE} GROUP BY roster ORDER BY 1 DESC"
        for _, study, roster in self._select(query):
            if 0 < len(sites := sorted(self._basis.roster ^ as_set(roster))) < FEW_SITES:
                named = " and ".join(sites)
                sums = f"{named}'s own sums" if len(sites) == 1 else f"sums of {named} alone"
                yield DifferencingRisk(
                    study,
                    f"its sites differ by {named} from those of study {study}, so the two totals would give "
                    f"away {sums}: ask {named} before you approve",
                )

    def _gaps(self, part: _Part) -> Iterator[tuple[int, str]]:
        """From each set of the basis that is too near it: the rows between them, and that in words."""
        few, whole, theirs_is_group = self._few, self._basis.rows, part.rowset != part.whole
        theirs = f"{'a group of ' * theirs_is_group}study {part.study}"
        for own in (rows for rows in self._basis.parts if abs(rows.size - part.size) < few):
            own_is_group = own is not whole
            if own_is_group != theirs_is_group and self._apart(whole, part.whole) == 0:
                continue  # a group beside its own whole, which is for the table's rules to guard
            # By size alone a small group is near every other, so it counts only beside rows that it shares.
            small = (own_is_group and own.size < few) or (theirs_is_group and part.size < few)
            if (apart := self._apart(own, part.rowset)) is None:
                if not small and own.size != part.size:  # or a column in new units would hold every study
                    mine = f"its {'group of ' * own_is_group}{own.size:,} rows"
                    why = "the file or its columns have changed too much to tell"
                    yield few, f"{mine} may differ by only a few from the {part.size:,} of {theirs}: {why}"
            elif 0 < apart < few and not (small and apart == max(own.size, part.size)):
                mine = "the rows of one of its groups" if own_is_group else "its rows"
                yield apart, f"{mine} differ by {apart} from those of {theirs}"

    def _select(self, query: str, **values: object) -> sqlite3.Cursor:
        basis = self._basis
        table = {"name": basis.table, "file": basis.file, "sheet": basis.sheet, "version": basis.rows.version}
        return self._connection.execute(query, values | table)

    def _apart(self, own: RowSet, rowset: int) -> int | None:
        if (own, rowset) not in self._distances:
            query = "SELECT version, size, packed FROM rowsets WHERE id = ?"
            rows = RowSet(*self._connection.execute(query, (rowset,)).fetchone())
            self._distances[own, rowset] = self._comparison.apart(own, rows)
        return self._distances[own, rowset]


def _stored(connection: sqlite3.Connection, rows: RowSet) -> int | None:
    """Its id. Equal sets are kept once."""
    values = rows.version, rows.size, rows.packed
    query = "SELECT id FROM rowsets WHERE version = ? AND size = ? AND packed = ?"
    if found := connection.execute(query, values).fetchone():
        return int(found[0])
    return connection.execute("INSERT INTO rowsets VALUES (NULL, ?, ?, ?)", values).lastrowid


def _parts(connection: sqlite3.Connection, turn: int) -> list[RowSet]:
    query = f"SELECT version, size, packed FROM {_PARTS} WHERE turn = ?"
    return [RowSet(*row) for row in connection.execute(query, (turn,))]


def _changed(path: Path) -> InputError:
    return InputError(
        f"{path} changed while it was being read: submit the study again",
        public="its file changed while it was being read: submit the study again",
    )
