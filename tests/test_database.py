import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from dnadmm.base import database as module
from dnadmm.base.database import Database
from dnadmm.base.errors import InputError, StorageError
from tests.disks import filled, small_disk

FIRST = "CREATE TABLE a (x DEFAULT ';' UNIQUE); INSERT INTO a DEFAULT VALUES -- no end"
SECOND = "ALTER TABLE a ADD y DEFAULT 2;"


def rows(database):
    with database.open(writing=False) as connection:
        return connection.execute("SELECT * FROM a").fetchall()


def test_each_migration_applies_once_and_a_failed_one_changes_nothing(tmp_path):
    path = tmp_path / "new" / "state.sqlite"
    assert rows(Database(path, [FIRST])) == [(";",)]
    with pytest.raises(InputError, match="cannot use"):
        Database(path, [FIRST, SECOND, "DROP TABLE absent"])
    assert rows(Database(path, [FIRST])) == [(";",)]
    for _ in range(2):
        assert rows(Database(path, [FIRST, SECOND])) == [(";", 2)]
    with pytest.raises(InputError, match="has format 2, which needs a newer dn-admm"):
        Database(path, [FIRST])


def test_a_transaction_that_fails_is_undone(tmp_path):
    database = Database(tmp_path / "state.sqlite", [FIRST])
    with pytest.raises(sqlite3.IntegrityError), database.open() as connection:
        connection.executemany("INSERT INTO a VALUES (?)", ["b", ";"])
    assert rows(database) == [(";",)]


def test_a_damaged_file_is_named_and_left_alone(tmp_path):
    (path := tmp_path / "state.sqlite").write_text("not a database" * 99)
    with pytest.raises(InputError, match=r"state\.sqlite is damaged"):
        Database(path, [FIRST])
    assert path.read_text() == "not a database" * 99


@contextmanager
def reading(path):
    """An outside program in the middle of a long read, as a backup is."""
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM a").fetchall()
        yield reader


def add(database, value):
    with database.open() as connection:
        connection.execute("INSERT INTO a VALUES (?)", (value,))


def test_a_reader_holds_up_no_writer_and_keeps_its_own_view(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_LOCK_TIMEOUT", 0)
    database = Database(tmp_path / "state.sqlite", [FIRST])
    with reading(database.path) as reader:
        add(database, "b")
        assert reader.execute("SELECT * FROM a").fetchall() == [(";",)]
        assert rows(database) == [(";",), ("b",)]


def test_the_file_alone_is_whole_after_a_write_that_no_reader_was_at(tmp_path):
    database = Database(tmp_path / "state.sqlite", [FIRST])
    with reading(database.path):
        add(database, "b")
    add(database, "c")
    assert (tmp_path / "state.sqlite-wal").stat().st_size == 0
    copy = shutil.copy(database.path, tmp_path / "copy.sqlite")
    assert rows(Database(copy, [FIRST])) == [(";",), ("b",), ("c",)]


def test_another_writer_is_named_and_does_not_stop_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_LOCK_TIMEOUT", 0)
    database = Database(tmp_path / "state.sqlite", [FIRST])
    with closing(sqlite3.connect(database.path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert rows(database) == [(";",)]
        with pytest.raises(StorageError) as caught:
            add(database, "b")
    assert caught.value.public == "it cannot use its state: another program keeps it locked"


def test_several_may_make_the_same_file_at_once(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        for attempt in range(5):
            paths = [tmp_path / f"{attempt}.sqlite"] * 4
            assert list(pool.map(lambda path: rows(Database(path, [FIRST])), paths)) == [[(";",)]] * 4


def test_the_log_is_as_private_as_its_file(tmp_path):
    (tmp_path / "state.sqlite").touch(0o600)
    database = Database(tmp_path / "state.sqlite", [FIRST])
    for name in ("state.sqlite-wal", "state.sqlite-shm"):
        assert database.path.with_name(name).stat().st_mode & 0o777 == 0o600


def test_no_commit_comes_while_another_writer_empties_the_log(tmp_path, monkeypatch):
    database, empty_log = Database(tmp_path / "state.sqlite", [FIRST]), module._checkpoint_log

    def empty_it_as_another_writes(connection):
        monkeypatch.setattr(module, "_checkpoint_log", empty_log)
        add(database, "c")

    monkeypatch.setattr(module, "_LOCK_TIMEOUT", 0)
    monkeypatch.setattr(module, "_checkpoint_log", empty_it_as_another_writes)
    with pytest.raises(StorageError, match="keeps it locked"):
        add(database, "b")
    assert rows(database) == [(";",), ("b",)]


def test_a_full_disk_is_named_as_such_and_can_still_be_read(tmp_path):
    with small_disk(tmp_path / "disk") as disk:
        database = Database(disk / "state.sqlite", [FIRST])
        with filled(disk):
            with pytest.raises(StorageError) as caught:
                add(database, "b")
            assert rows(database) == [(";",)]
        add(database, "c")
        assert rows(database) == [(";",), ("c",)]
    assert caught.value.public == "it cannot write to its disk: no space left on device"
