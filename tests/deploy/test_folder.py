"""Deploying again, and what goes along with the study."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from dnadmm.base.errors import InputError
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import Bundle
from dnadmm.study import Study
from dnadmm.study.file import load_edges, load_study
from dnadmm_cli.deploy.file_formats import study_files, to_yaml

OUT = Path("deployment")
FILE = OUT / "docker-compose.yml"


def contents(folder=OUT):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_deploying_again_changes_nothing(deploy, tables):
    printed, before = deploy("compose", *tables()), contents()
    assert deploy("compose", *tables()) == printed
    assert contents() == before


def test_a_changed_study_replaces_the_files_and_keeps_the_keys(deploy, tables):
    deploy("compose", *tables())
    keys = contents(OUT / "certs")
    deploy("compose", *tables("n.csv", "s.csv", "e.csv"), agents=["north", "south", "east"])
    assert "agent-east" in FILE.read_text()
    assert keys.items() < contents(OUT / "certs").items()


def test_an_edit_is_kept_while_it_can_be_and_then_stops_everything(deploy, tables, caplog):
    deploy("compose", *tables())
    FILE.write_text(FILE.read_text() + "# mine\n")
    before = contents()
    deploy("compose", *tables())
    assert "keeping your edits" in caplog.text
    with pytest.raises(InputError, match=r"docker-compose\.yml has content of your own"):
        deploy("compose", *tables(), agents=["north", "east"])
    assert contents() == before


def test_a_file_that_was_there_before_is_not_replaced(deploy, tables):
    OUT.mkdir()
    FILE.write_text("services: {}\n")
    with pytest.raises(InputError, match="content of your own"):
        deploy("compose", *tables())
    assert contents() == {FILE: b"services: {}\n"}


def test_secrets_are_private_and_ignored_by_git(deploy, tables):
    printed = deploy("compose", *tables())
    token = OUT / "certs/coordinator/token"
    assert f"http://127.0.0.1:8000/?token={token.read_text()}" in printed
    assert {path.stat().st_mode & 0o777 for path in (token, *OUT.rglob("*key.pem"))} == {0o600}
    assert (OUT / "certs/.gitignore").read_text() == "*\n"


def test_an_expired_certificate_is_renewed_for_the_same_key(deploy, tables):
    issuing.create(OUT / "certs", [], 365, now=datetime.now(UTC) - timedelta(days=400))
    key = (OUT / "certs/coordinator/key.pem").read_bytes()
    deploy("compose", *tables())
    assert Bundle.load(OUT / "certs/coordinator", "coordinator").key == key


def test_a_file_of_edges_goes_along(deploy, tables):
    Path("my graph.csv").write_text("from,to\n2,1\n")
    deploy("compose", *tables(), topology="my graph.csv")
    Path("my graph.csv").unlink()
    assert load_edges(load_study(OUT / "study/study.toml"))[1] == [("south", "north")]


@pytest.mark.parametrize(
    "options",
    [
        {"agents": 3, "target": ['a "b", \\c\n\x7f😀'], "lower": {"a.b = c": -1e100}, "upper": "2"},
        {"group": [["a", "b"], ["c"]], "group_lasso": 1e-7, "no_intercept": True, "delimiter": "\t"},
        {"l1": "auto", "missing": [-9, "?"], "no_header": True},
    ],
)
def test_the_copy_is_the_same_study(tmp_path, options):
    study = Study.parse(options)
    (tmp_path / "copy.toml").write_text(study_files(study)["study.toml"])
    assert load_study(tmp_path / "copy.toml") == study


@pytest.mark.parametrize("text", ["1e3", "0o17", "n", "Y", "no", "null", "1000:10", "2026-01-01", "~"])
def test_text_that_some_reader_takes_for_something_else_is_quoted(text):
    assert to_yaml({"key": text}) in (f'key: "{text}"\n', f"key: '{text}'\n")
