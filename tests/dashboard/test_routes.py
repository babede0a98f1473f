import csv
import json
import math
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from coordinator.board import Event
from coordinator.dashboard import feed
from dnadmm.analyses.model.document import Model
from dnadmm.base.errors import InputError
from harness.cluster import wait_until
from tests.dashboard.boards import finish, get, model, opened, point, running, served

GUARDED = ("/", "/api/status", "/api/events", "/metrics", "/history.csv", "/model.json")


def next_event(stream):
    line, _ = stream.readline(), stream.readline()
    return json.loads(line.removeprefix(b"data: "))


def test_the_status_has_what_the_contract_promises():
    with served(running()) as url:
        status = json.loads(get(url, "/api/status").text)
    assert (status["format"], status["status"], status["round"]) == (1, "running", 40)
    assert (status["agents"][0]["name"], status["agents"][0]["state"]) == ("north", "running")


def test_the_metrics_keep_their_names():
    board = running(("__proto__", "Zürich"))
    board.history.append(point(44, math.inf))
    with served(board) as url:
        families = text_string_to_metric_families(get(url, "/metrics").text)
    samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert {name.removeprefix("dnadmm_") for name, *_ in samples} == {
        *("status", "round", "residual", "tolerance", "disagreement", "objective"),
        *("agent_state", "agent_round", "agent_last_heard_timestamp_seconds", "agent_sent_bytes_total"),
        *("agent_computing_seconds_total", "agent_waiting_seconds_total"),
    }
    assert (samples["dnadmm_status", "running"], samples["dnadmm_status", "failed"]) == (1, 0)
    assert samples["dnadmm_agent_sent_bytes_total", "Zürich"] == 12_000
    assert samples["dnadmm_residual",] == math.inf


def test_the_history_is_a_table():
    with served(running()) as url:
        rows = list(csv.DictReader(get(url, "/history.csv").text.splitlines()))
    assert (len(rows), rows[-1]["round"], float(rows[-1]["residual"])) == (10, "40", 1e-4)


def test_the_model_is_served_only_if_published():
    fitted = model({"secret": 2.0})
    with served(finish(running(publish=True), fitted)) as url:
        assert Model.model_validate_json(get(url, "/model.json").text) == fitted
    board = finish(running(), fitted)
    board.model = fitted
    with served(board) as url, opened(url, "/api/events") as stream:
        assert get(url, "/model.json").status == 404
        assert next_event(stream)["model"] is None


def test_it_only_reads_and_runs_only_its_own_script():
    with served(running()) as url:
        assert {get(url, path, "POST").status for path in GUARDED} == {405}
        policy = get(url, "/").headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'; script-src 'sha256-")
    assert "unsafe" not in policy


def test_without_a_token_only_loopback_names_pass():
    with served(running()) as url:
        for host in ("localhost", "LOCALHOST:80", "127.0.0.1:1", "[::1]:8000", "[::1]"):
            assert get(url, "/api/status", Host=host).status == 200
        for host in (
            "example.test",
            "localhost.example.test:80",
            "127.0.0.1.example.test",
            "a@localhost",
            "",
        ):
            assert {get(url, path, Host=host).status for path in GUARDED} == {403}
        assert get(url, "/healthz", Host="example.test").text == "ok\n"


def test_beyond_loopback_it_makes_a_token_and_asks_for_it():
    with served(running(), "0.0.0.0:0") as url:
        root, token = url.split("?token=")
        assert root.startswith("http://127.0.0.1:")
        assert {get(url, path).status for path in GUARDED} == {401}
        for wrong in ("", "%C3%A9", "%FF", token[:-1]):
            assert get(url, f"/?token={wrong}", Authorization=f"Bearer é{wrong}").status == 401
        assert get(url, "/healthz").text == "ok\n"
        assert get(url, "/metrics", Authorization=f"Bearer {token}", Host="example.test").status == 200
        cookie, *flags = get(url, f"/?token={token}").headers["Set-Cookie"].split("; ")
        assert {"HttpOnly", "SameSite=Lax"} <= set(flags)
        assert get(url, "/api/status", Cookie=cookie).status == 200
        assert get(url, "/api/status", Cookie=f"{cookie}0").status == 401


def test_a_token_file_is_made_private_kept_and_enforced_on_loopback(tmp_path):
    file = tmp_path / "secrets" / "token"
    with served(running(), token_file=file) as url:
        assert url.endswith(f"?token={file.read_text().strip()}")
        assert get(url, "/").status == 401
    assert file.stat().st_mode & 0o777 == 0o600
    file.write_text("a+b/c&d=\r\n")
    with served(running(), token_file=file) as url:
        assert get(url, f"/?{urlsplit(url).query}").status == 200


@pytest.mark.parametrize("content", ["", "\n", "two words"])
def test_a_token_file_without_a_token_is_refused(tmp_path, content):
    (tmp_path / "token").write_text(content)
    with pytest.raises(InputError, match="should hold"), served(running(), token_file=tmp_path / "token"):
        pass


def test_a_port_in_use_is_an_input_error():
    with (
        served(running()) as url,
        pytest.raises(InputError, match="already in use"),
        served(running(), urlsplit(url).netloc),
    ):
        pass


def test_a_client_that_does_not_speak_http_leaves_no_traceback(caplog):
    with served(running()) as url, socket.create_connection(("127.0.0.1", urlsplit(url).port)) as client:
        client.sendall(b"GET / HTTP/1.1\r\nno colon\r\n\r\n")
        assert b"400" in client.recv(100)
    assert not caplog.records


def test_a_stream_sends_what_changed_and_ends_with_the_final_state(monkeypatch):
    monkeypatch.setattr(feed, "_TICK", 3600)
    board = running()
    with ExitStack() as streams:
        with served(board) as url:
            stream = streams.enter_context(opened(url, "/api/events"))
            assert next_event(stream)["history"]["round"][-1] == 40
            finish(board, model({"a": 1.0}))
        last = next_event(stream)
        assert (last["status"]["status"], set(last)) == ("converged", {"now", "status", "totals"})
        assert stream.read() == b""


def test_pages_share_one_snapshot_and_none_is_built_without_a_page(monkeypatch):
    monkeypatch.setattr(feed, "_TICK", 3600)
    board, looks = running(), []
    with served(lambda: looks.append(1) or board) as url, ExitStack() as streams:
        get(url, "/")
        assert not looks
        for _ in range(5):
            next_event(streams.enter_context(opened(url, "/api/events")))
        assert len(looks) == 1


def test_a_page_that_stops_reading_holds_up_neither_the_others_nor_the_exit(monkeypatch):
    monkeypatch.setattr(feed, "_TICK", 0.01)
    board, looks = running(), []

    def changing():
        looks.append(1)
        board.events = [Event(time=len(looks), text="x" * 2_000_000)]
        return board

    with ExitStack() as streams:
        with served(changing) as url:
            stuck = streams.enter_context(opened(url, "/api/events"))
            with opened(url, "/api/events") as lively:
                wait_until(lambda: next_event(lively)["events"][0]["time"] > 20, "twenty snapshots")
            seen = [next_event(stuck)["events"][0]["time"] for _ in range(10)]
            assert seen[-1] > 20  # it skipped those that it had no room for
            with opened(url, "/api/events") as lively:
                wait_until(lambda: next_event(lively)["events"][0]["time"] > seen[-1] + 15, "a full buffer")
            began = time.monotonic()
        assert time.monotonic() - began < 5


def test_a_run_that_nobody_watches_does_not_load_the_web_server(pytestconfig):
    program = (
        "import sys, coordinator.dashboard.report\n"
        "from tests.dashboard.boards import running, served\n"
        "with served(running()): pass\n"
        "assert not {'aiohttp', 'prometheus_client'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=pytestconfig.rootpath)
