import sqlite3

import pytest

from dnadmm.database import Database
from dnadmm.errors import InputError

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
