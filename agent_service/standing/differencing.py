"""Guards against differencing: two totals that differ by a few rows, or by a site or two, give that away.

Before a study's first sum leaves, the site records its `Coverage`: the rows, sites and columns that its
totals are over. Every study has totals over all its rows, which are its "whole". A first table has totals
over each of its groups too. The whole and the groups are the study's "parts".

A new study is compared with the recorded studies of the same table. Each that is too like it gives a
`DifferencingRisk`, and the study then waits for the site's administrator. `docs/privacy.md` lists what this
does not catch.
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

from agent_service.standing import file_versions
from agent_service.standing.file_versions import RowSetComparer, decode_names, encode_names
from agent_service.standing.row_sets import RowSet, digests_of, file_version, group_row_sets
from agent_service.table import SiteTable
from dnadmm.base.database import Database
from dnadmm.base.errors import InputError, StorageError
from dnadmm.base.files import cause_of, make_folder, writing
from dnadmm.data import readers
from dnadmm.data.dataset import Dataset, Origin
from dnadmm.study import Reading, Study

log = logging.getLogger("dnadmm.site")

MAX_RISKS = 3  # that are reported about rows, and as many about sites
MIN_SITE_DIFFERENCE = 3  # as under masks, a total of this many sites gives none of them away

_SECRET_BYTES = 32
# `turn` numbers the studies in the order in which they ran, `name` is the table's, and `roster` lists sites.
_MIGRATIONS = (
    file_versions.SCHEMA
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
_ALL_PARTS = "studies JOIN parts USING (turn) JOIN rowsets ON id = rowset"
_SAME_FILE = "file = :file AND coalesce(sheet = :sheet, TRUE)"  # a workbook may be saved again as CSV
_PARTS_OF_SAME_TABLE = f"{_ALL_PARTS} WHERE (name = :name OR version = :version OR {_SAME_FILE})"


@dataclass(frozen=True)
class Coverage:
    """The rows, sites and columns that a study's totals are over."""

    table: str
    rows: RowSet
    sites: frozenset[str]
    columns: frozenset[str]
    file: str | None = None  # as a URI, since a table of another name may serve the same file
    sheet: str | None = None
    groups: tuple[RowSet, ...] = ()  # those into which a first table divides `rows`

    @property
    def parts(self) -> tuple[RowSet, ...]:
        """Every set of rows that the study has totals over: the whole first, and then its groups."""
        return self.rows, *self.groups


@dataclass(frozen=True)
class DifferencingRisk:
    """Says that a new study's totals are too like those of an earlier one."""

    earlier_study: str  # its id
    text: str  # for the site's administrator alone


class DifferencingGuard:
    """Records what each study covered, in `totals.sqlite`, and finds the risks of a new study."""

    def __init__(self, folder: Path) -> None:
        path = folder / "totals.sqlite"
        with writing(path):
            if not path.exists():
                make_folder(folder, 0o700)
                path.touch(0o600)  # it has digests of the rows, and their key
        self._database = Database(path, _MIGRATIONS)
        self._inode = _inode(path)
        self._secret = _load_or_create_secret(self._database)

    def was_file_replaced(self) -> bool:
        """Say whether the database was moved away since this opened it, as a damaged one should be."""
        return _inode(self._database.path) != self._inode

    def coverage(self, table_name: str, table: SiteTable, study: Study, dataset: Dataset) -> Coverage:
        """Work out what a study covers, given the `dataset` that the table read from its file for it.

        Raises `InputError` if the file has changed since.
        """
        origin = dataset.origin
        assert isinstance(table.data, Path)
        assert origin
        version = self._register_version(table.data, table.reading, origin)
        return Coverage(
            table=table_name,
            rows=RowSet.of(version, origin.lines),
            sites=frozenset(study.agents),
            columns=origin.read,
            file=table.data.resolve().as_uri(),
            sheet=origin.sheet,
            groups=group_row_sets(version, origin.lines, dataset, study.by),
        )

    def risks(self, coverage: Coverage, min_difference: int) -> list[DifferencingRisk]:
        """Find the latest studies whose rows differ by under `min_difference`, or whose sites by one or two.

        A risk names the first study that had those rows or sites, so one that was approved keeps its name.
        """
        with self._database.open(writing=False) as connection:
            earlier = _EarlierStudies(connection, coverage, min_difference)
            if earlier.have_disclosed_the_same():
                return []
            return [*islice(earlier.row_risks(), MAX_RISKS), *islice(earlier.site_risks(), MAX_RISKS)]

    def record(self, study_id: str, coverage: Coverage) -> bool:
        """Record what a study covers. Call this before its first sum leaves.

        Returns False if the study is already recorded with another coverage, which then stays as it is.
        """
        sites = encode_names(coverage.sites)
        columns = encode_names(coverage.columns)
        with self._database.open() as connection:
            query = "SELECT turn, roster, columns FROM studies WHERE study = ?"
            if recorded := connection.execute(query, (study_id,)).fetchone():
                turn, recorded_sites, recorded_columns = recorded
                if recorded_sites != sites or recorded_columns != columns:
                    return False
                comparer = RowSetComparer(connection, coverage.rows.version)
                return comparer.are_same(coverage.parts, _load_parts(connection, turn))
            part_ids = [_store_row_set(connection, rows) for rows in coverage.parts]
            whole_id = part_ids[0]
            turn = connection.execute(
                "INSERT INTO studies VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                (study_id, coverage.table, coverage.file, coverage.sheet, whole_id, sites, columns),
            ).lastrowid
            connection.executemany("INSERT INTO parts VALUES (?, ?)", [(turn, part) for part in part_ids])
            return True

    def _register_version(self, path: Path, reading: Reading, origin: Origin) -> str:
        """Return the version of the file that was read, and store its rows' digests if they are new."""
        try:
            version = file_version(path, origin.sheet, self._secret)
        except FileNotFoundError:
            raise _file_changed_error(path) from None
        except OSError as error:
            cause = cause_of(error)
            raise StorageError(f"{path}: {cause}", f"its data file cannot be read: {cause}") from None
        with self._database.open(writing=False) as connection:
            column_sets = file_versions.column_sets_to_digest(connection, version, origin.offered)
        reading = reading.model_copy(update={"sheet": origin.sheet})
        try:
            digests = digests_of(path, reading, column_sets, self._secret) if column_sets else {}
        except InputError as error:  # as when only the study's codes make the file readable
            log.warning("%s. So its rows are compared with those of other versions by count alone", error)
            digests = {}
        if readers.stamp(path) != origin.stamp:
            raise _file_changed_error(path)
        if digests:
            with self._database.open() as connection:
                file_versions.store_digests(connection, version, digests)
        return version


class _RecordedPart(NamedTuple):
    """A recorded set of rows, and the first study that had it as a part of that whole."""

    turn: int
    study_id: str
    row_set_id: int
    size: int
    whole_id: int

    @property
    def is_group(self) -> bool:
        return self.row_set_id != self.whole_id


class _NearMatch(NamedTuple):
    """Says how near a part of the new study is to a recorded part. The nearest sorts first."""

    distance: int  # in rows
    text: str


class _EarlierStudies:
    """Compares a new study with the recorded ones whose table has the same name, file or content."""

    def __init__(self, connection: sqlite3.Connection, new: Coverage, min_difference: int) -> None:
        self._connection = connection
        self._new = new
        self._min_difference = min_difference
        self._comparer = RowSetComparer(connection, new.rows.version)
        self._distances: dict[tuple[RowSet, int], int | None] = {}

    def have_disclosed_the_same(self) -> bool:
        """Say whether studies with the very same rows and sites have already used all the new one's columns.

        If the new study has groups, they must have had the same groups too. An earlier group vouches for no
        study's whole, nor for the same group among different ones: its table may have shown it only merged
        with a small group, and nobody was asked about the difference.
        """
        new = self._new
        unused_columns = set(new.columns)
        candidates = self._select(
            f"SELECT turn, id, columns FROM {_PARTS_OF_SAME_TABLE} "
            "AND id = whole AND size = :size AND roster = :roster ORDER BY turn DESC",
            size=new.rows.size,
            roster=encode_names(new.sites),
        )
        for turn, whole_id, encoded_columns in candidates:
            columns = decode_names(encoded_columns)
            if unused_columns.isdisjoint(columns) or self._distance(new.rows, whole_id) != 0:
                continue
            if new.groups and not self._comparer.are_same(new.parts, _load_parts(self._connection, turn)):
                continue
            unused_columns -= columns
            if not unused_columns:
                return True
        return False

    def row_risks(self) -> Iterator[DifferencingRisk]:
        """Yield a risk for each study that was the first to have a part too near one of the new study's.

        The latest study comes first, and each risk describes that study's nearest part.
        """
        if self._min_difference <= 1:
            return
        query = (
            f"SELECT min(turn), study, id, size, whole FROM {_PARTS_OF_SAME_TABLE} "
            "GROUP BY id, whole ORDER BY 1 DESC"
        )
        parts = [_RecordedPart(*row) for row in self._select(query)]
        uses_by_row_set = defaultdict(list)
        for part in parts:
            uses_by_row_set[part.row_set_id].append(part)
        for study_id, study_parts in groupby(parts, lambda part: part.study_id):
            matches: list[_NearMatch] = []
            for part in study_parts:
                found = self._near_matches(part)
                earlier_uses = (use for use in uses_by_row_set[part.row_set_id] if use.turn < part.turn)
                if found and not any(self._near_matches(use) for use in earlier_uses):
                    matches += found
            if matches:
                yield DifferencingRisk(study_id, min(matches).text)

    def site_risks(self) -> Iterator[DifferencingRisk]:
        """Yield a risk for each recorded list of sites that differs by one or two, the latest first."""
        query = f"SELECT min(turn), study, roster FROM {_PARTS_OF_SAME_TABLE} GROUP BY roster ORDER BY 1 DESC"
        for _, study_id, encoded_sites in self._select(query):
            differing = sorted(self._new.sites ^ decode_names(encoded_sites))
            if 0 < len(differing) < MIN_SITE_DIFFERENCE:
                names = " and ".join(differing)
                sums = f"{names}'s own sums" if len(differing) == 1 else f"sums of {names} alone"
                yield DifferencingRisk(
                    study_id,
                    f"its sites differ by {names} from those of study {study_id}, so the two totals would "
                    f"give away {sums}: ask {names} before you approve",
                )

    def _near_matches(self, recorded: _RecordedPart) -> list[_NearMatch]:
        """Return a match for each part of the new study that is too near the recorded part."""
        matches = (self._near_match(rows, recorded) for rows in self._new.parts)
        return [match for match in matches if match is not None]

    def _near_match(self, rows: RowSet, recorded: _RecordedPart) -> _NearMatch | None:
        """Compare one part of the new study with one recorded part. Return None if the pair is harmless."""
        limit = self._min_difference
        if abs(rows.size - recorded.size) >= limit:
            return None
        is_group = rows is not self._new.rows
        if is_group != recorded.is_group and self._distance(self._new.rows, recorded.whole_id) == 0:
            return None  # a group beside its own whole, which the rules of a first table guard
        # By size alone a small group is near every other, so it counts only beside rows that it shares.
        has_small_group = (is_group and rows.size < limit) or (recorded.is_group and recorded.size < limit)
        theirs = (
            f"a group of study {recorded.study_id}" if recorded.is_group else f"study {recorded.study_id}"
        )

        distance = self._distance(rows, recorded.row_set_id)
        if distance is None:
            # Equal sizes pass, or a column in new units would hold every study.
            if has_small_group or rows.size == recorded.size:
                return None
            ours = f"its group of {rows.size:,} rows" if is_group else f"its {rows.size:,} rows"
            return _NearMatch(
                limit,  # which sorts after every known distance
                f"{ours} may differ by only a few from the {recorded.size:,} of {theirs}: "
                "the file or its columns have changed too much to tell",
            )

        shares_no_row = distance == max(rows.size, recorded.size)
        if not 0 < distance < limit or (has_small_group and shares_no_row):
            return None
        ours = "the rows of one of its groups" if is_group else "its rows"
        return _NearMatch(distance, f"{ours} differ by {distance} from those of {theirs}")

    def _select(self, query: str, **values: object) -> sqlite3.Cursor:
        """Run a query on `_PARTS_OF_SAME_TABLE`, filling in the parameters that identify the table."""
        new = self._new
        table = {"name": new.table, "file": new.file, "sheet": new.sheet, "version": new.rows.version}
        return self._connection.execute(query, values | table)

    def _distance(self, rows: RowSet, row_set_id: int) -> int | None:
        """Return `RowSetComparer.distance` to a recorded set of rows, and remember it."""
        if (rows, row_set_id) not in self._distances:
            query = "SELECT version, size, packed FROM rowsets WHERE id = ?"
            recorded = RowSet(*self._connection.execute(query, (row_set_id,)).fetchone())
            self._distances[rows, row_set_id] = self._comparer.distance(rows, recorded)
        return self._distances[rows, row_set_id]


def _load_or_create_secret(database: Database) -> bytes:
    """Return the key of all this site's digests and versions."""
    with database.open(writing=False) as connection:
        found = connection.execute("SELECT bytes FROM secret").fetchone()
    if not found:
        with database.open() as connection:  # another process may have made it meanwhile
            query = "INSERT INTO secret SELECT ? WHERE NOT EXISTS (SELECT * FROM secret)"
            connection.execute(query, (secrets.token_bytes(_SECRET_BYTES),))
            found = connection.execute("SELECT bytes FROM secret").fetchone()
    secret: bytes = found[0]
    return secret


def _store_row_set(connection: sqlite3.Connection, rows: RowSet) -> int | None:
    """Store a set of rows unless an equal one is stored already, and return its id."""
    values = rows.version, rows.size, rows.packed
    query = "SELECT id FROM rowsets WHERE version = ? AND size = ? AND packed = ?"
    if found := connection.execute(query, values).fetchone():
        return int(found[0])
    return connection.execute("INSERT INTO rowsets VALUES (NULL, ?, ?, ?)", values).lastrowid


def _load_parts(connection: sqlite3.Connection, turn: int) -> list[RowSet]:
    """Return the whole and the groups of the study that was recorded with the number `turn`."""
    query = f"SELECT version, size, packed FROM {_ALL_PARTS} WHERE turn = ?"
    return [RowSet(*row) for row in connection.execute(query, (turn,))]


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None


def _file_changed_error(path: Path) -> InputError:
    return InputError(
        f"{path} changed while it was being read: submit the study again",
        public="its file changed while it was being read: submit the study again",
    )
