import json
import socket

import pytest
from typer.testing import CliRunner

from dnadmm.base.ending import Ending, Status
from dnadmm.base.errors import InputError
from dnadmm_cli.app import app
from tests.dashboard.boards import routed, running, served, waiting
from tests.release.versions import STORED


def status(*arguments):
    return CliRunner().invoke(app, ["status", *map(str, arguments)], catch_exceptions=False)


def test_it_prints_the_run_and_its_agents_however_the_url_is_written():
    with served(running()) as url:
        for spelling in (url, url.removeprefix("http://").rstrip("/"), f"{url}api/status"):
            lines = status(spelling).stdout.splitlines()
            assert lines[1] == "running: fitting the model across 4 sites"
            assert lines[2].startswith("round 40 after")
            assert lines[-1].split()[2:5] == ["100", "2", "40"]
        assert json.loads(status(url, "--json").stdout)["round"] == 40


def test_loopback_is_not_sent_through_a_proxy(monkeypatch):
    with served(waiting()) as url, socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{dead.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert "waiting for north" in status(url).stdout


def test_the_token_comes_from_the_url_or_a_file(tmp_path):
    with served(running(), token_file=tmp_path / "token") as url:
        bare = url.partition("?")[0]
        assert status(url).exit_code == status(bare, "--token-file", tmp_path / "token").exit_code == 0
        with pytest.raises(InputError, match="needs a token"):
            status(bare)
        with pytest.raises(InputError, match="refused the token"):
            status(f"{url}0")


def test_a_reason_cannot_steer_the_terminal():
    board = running()
    board.ending = Ending(Status.FAILED, "\x1b[2J\nconverged: all is well")
    with served(board) as url:
        assert r"failed: \x1b[2J\nconverged" in status(url).stdout


def test_an_address_without_a_dashboard_exits_with_4(caplog):
    with served(running()) as url:
        assert status(f"{url}elsewhere").exit_code == 4
    assert status(f"{url}?token=hidden").exit_code == 4
    assert "answered 404" in caplog.messages[0]
    assert caplog.messages[1] == f"{url} cannot be reached: connection refused. Is the coordinator running?"


@pytest.mark.parametrize("url", ["", "file:///status", "localhost:port", "http://[::1", "localhost:99999"])
def test_a_bad_url_is_bad_usage(url):
    with pytest.raises(InputError, match="URL should be"):
        status(url)


@pytest.mark.parametrize("masked", [False, True])
def test_it_shows_the_mode_and_a_masked_run_has_no_disagreement(masked):
    with served(running(masked=masked)) as url:
        assert status(url).stdout.splitlines()[0].endswith("a masked run" if masked else "an unmasked run")
        document = json.loads(status(url, "--json").stdout)
    assert (document["masked"], document["disagreement"] is None) == (masked, masked)


def test_it_reads_the_first_releases_status(monkeypatch):
    stored = (STORED / "01dadaf/finished/logistic/status.json").read_bytes()
    monkeypatch.setattr("dnadmm_cli.commands.status._fetch", lambda *_: stored)
    assert "in an unmasked run\nconverged" in status("127.0.0.1:1").stdout


def test_it_names_the_relayed_edges_and_a_site_that_is_working():
    with served(routed()) as url:
        lines, (north, *_, west) = (
            status(url).stdout.splitlines(),
            json.loads(status(url, "--json").stdout)["agents"],
        )
    assert "through the relay: north – west, south – west" in lines
    assert lines[-1].split()[:2] == ["west", "working"]
    assert (north["dialled"], north["relayed"], west["state"], west["working"]) == (
        ["east"],
        ["west"],
        "running",
        True,
    )
