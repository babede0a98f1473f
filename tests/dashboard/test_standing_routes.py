"""What a standing coordinator serves, without a browser."""

import gc
import json
from contextlib import ExitStack
from dataclasses import replace
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from coordinator.dashboard import feed
from coordinator.dashboard.study import StudyView
from coordinator.standing import queue
from dnadmm.analyses.model.document import Model
from dnadmm.base.errors import InputError
from dnadmm.net.wire.messages import Finish
from dnadmm.net.wire.standing import Step
from harness.cluster import wait_until
from tests.dashboard.boards import get, model, opened, running
from tests.dashboard.consortia import SEALED, standing
from tests.dashboard.test_routes import next_event
from tests.dashboard.test_status_command import status

OF_THE_LIST = ("/", "/api/status", "/api/events", "/metrics")
OF_A_STUDY = ("/", "/api/status", "/api/events", "/history.csv", "/model.json")


@pytest.fixture
def played(tmp_path):
    with standing(tmp_path) as played:
        yield played


def document(played, root=""):
    return json.loads(get(played.url, f"{root}/api/status").text)


def asking(played, **keys):
    return played.say(played.say(played.submit(**keys), Step.WILLING), Step.ASKING, "east")


def test_the_list_says_what_each_site_and_study_is_doing(played):
    played.seat("north", "heart", "lung")
    played.seat("east", "heart", connected=False)
    done = played.finish(played.start(played.submit()))
    going, asked = played.start(played.submit("ben", masked=False)), asking(played)
    listed = document(played)
    assert (listed["format"], listed["kind"], listed["total"]) == (1, "consortium", 3)
    assert [
        (each["id"], each["analyst"], each["masked"], each["status"], each["awaited"], bool(each["ended"]))
        for each in listed["studies"]
    ] == [
        (asked, "ana", True, "approval", ["east"], False),
        (going, "ben", False, "running", [], False),
        (done, "ana", True, "converged", [], True),
    ]
    assert [
        (site["connected"], bool(site["last_seen"]), len(site["tables"]), site["study"], site["approvals"])
        for site in listed["sites"]
    ] == [(True, False, 2, going, 0), (False, True, 1, going, 1), (False, False, 0, going, 0)]


def test_a_study_that_is_too_old_for_the_list_is_counted_and_has_its_page(played, monkeypatch):
    monkeypatch.setattr(queue, "MOST_LISTED", 1)
    waiting, old, new = played.submit(), played.cancel(played.submit()), played.cancel(played.submit())
    listed = document(played)
    assert ([study["id"] for study in listed["studies"]], listed["total"]) == ([new, waiting], 3)
    assert document(played, f"/studies/{old}")["entry"]["status"] == "cancelled"


def test_the_metrics_keep_their_names_and_have_no_series_for_a_study(played):
    def samples():
        families = text_string_to_metric_families(get(played.url, "/metrics").text)
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

    before = samples()
    played.seat("north")
    played.cancel(played.submit())
    asking(played)
    after = samples()
    assert after.keys() == before.keys()
    assert after.pop(("dnadmm_oldest_open_study_seconds",)) > before["dnadmm_oldest_open_study_seconds",] == 0
    assert {key: value for key, value in after.items() if value} == {
        ("dnadmm_sites",): 3,
        ("dnadmm_sites_connected",): 1,
        ("dnadmm_studies_total",): 2,
        ("dnadmm_open_studies", "approval"): 1,
    }


def test_no_route_has_a_sealed_result_or_an_unpublished_coefficient(played):
    fitted = model({"x": 0.123456789})

    def everything(study_id):
        for path in (*OF_THE_LIST, *(f"/studies/{study_id}{path}" for path in OF_A_STUDY)):
            with opened(played.url, path) as answer:
                yield answer.readline() if path.endswith("events") else answer.read()

    kept = played.start(played.submit())
    played.do(lambda: setattr(played.queue.active[kept].board, "model", fitted))
    seen = b"".join(everything(kept)) + b"".join(everything(played.finish(kept, fitted)))
    assert b"0.12345" not in seen
    assert SEALED not in seen
    assert get(played.url, f"/studies/{kept}/model.json").status == 404

    shown = played.finish(played.start(played.submit(publish=True)), fitted)
    assert Model.model_validate_json(get(played.url, f"/studies/{shown}/model.json").text) == fitted
    assert b"".join(everything(shown)).count(b"0.123456789") == 2  # in the stream too


def test_only_a_studys_whole_id_finds_it(played):
    known = played.submit()
    for unknown in ("0" * 16, known[:8], f"{known}0", "*", "%27%20OR%201", "%00", "%ED%A0%80", "x" * 4_000):
        assert {get(played.url, f"/studies/{unknown}{path}").status for path in ("", *OF_A_STUDY)} == {404}
    moved = get(played.url, f"/studies/{known}?token=a%2Bb")
    assert (moved.status, moved.headers["Location"]) == (308, f"{known}/?token=a%2Bb")


def test_every_route_only_reads_and_is_guarded(played, tmp_path):
    def paths(study_id):
        return (*OF_THE_LIST, *(f"/studies/{study_id}{path}" for path in ("", *OF_A_STUDY)))

    for path in paths(played.submit()):
        assert {get(played.url, path, method).status for method in ("POST", "PUT", "DELETE")} == {405}
        refused = get(played.url, path, Host="example.test")
        assert (refused.status, refused.headers["Cache-Control"]) == (403, "no-store")
    with standing(tmp_path / "other", token_file=tmp_path / "token") as locked:
        study_id, query = locked.submit(), urlsplit(locked.url).query
        assert {get(locked.url, path).status for path in (*paths(study_id), "/studies/unknown/")} == {401}
        assert get(locked.url, "/healthz").text == "ok\n"
        page = get(locked.url, f"/studies/{study_id}/?{query}")
        assert (page.status, page.headers["Set-Cookie"]) == (200, None)  # or each study would add one


def test_lists_share_one_reading_of_the_disk_and_none_is_made_without_a_page(played, monkeypatch):
    monkeypatch.setattr(feed, "_TICK", 3600)
    readings, read = [], played.queue.studies
    monkeypatch.setattr(played.queue, "studies", lambda: readings.append(1) or read())
    get(played.url, "/")
    assert not readings
    with ExitStack() as streams:
        for _ in range(5):
            next_event(streams.enter_context(opened(played.url, "/api/events")))
    assert len(readings) == 1


def test_a_study_is_read_once_for_all_its_pages_and_forgotten_with_the_last(played, monkeypatch):
    def views():
        return sum(type(each) is StudyView for each in gc.get_objects())

    monkeypatch.setattr(feed, "_TICK", 0.01)
    ids = [played.cancel(played.submit()) for _ in range(3)]
    readings, read = [], played.queue.board
    monkeypatch.setattr(played.queue, "board", lambda study_id: readings.append(study_id) or read(study_id))
    gc.collect()
    with ExitStack() as streams:
        for study_id in ids * 2:
            stream = streams.enter_context(opened(played.url, f"/studies/{study_id}/api/events"))
            assert [len(next_event(stream)) > 1 for _ in range(3)] == [True, False, False]
        assert (readings, views()) == (ids, 3)
    wait_until(lambda: (gc.collect(), views())[1] == 0, "the studies to be forgotten")


def test_every_stream_ends_with_the_last_state_when_the_coordinator_stops(tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "_TICK", 3600)
    with ExitStack() as streams:
        with standing(tmp_path) as played:
            study_id = played.submit()
            paths = ("/api/events", f"/studies/{study_id}/api/events")
            of_list, of_study = (streams.enter_context(opened(played.url, path)) for path in paths)
            assert next_event(of_list)["open"][0] == next_event(of_study)["status"]["entry"]
            played.cancel(study_id)
        assert next_event(of_list)["ended"][0]["status"] == "cancelled"
        assert next_event(of_study)["status"]["summary"] == "ana cancelled the study"
        assert of_list.read() == of_study.read() == b""


def test_a_study_that_has_ended_is_not_shown_running_for_want_of_its_agents_last_word(played):
    entry = played.queue.active[played.submit()].entry
    ended = replace(entry, ending=Finish.of(model({"x": 1.0})).ending, ended=entry.submitted + 1)
    assert StudyView(ended, running(), None).board().status == "converged"


def test_a_state_that_cannot_be_read_is_an_answer_and_no_traceback(played, monkeypatch, caplog):
    def fail():
        raise InputError("coordinator.sqlite is damaged")

    monkeypatch.setattr(played.queue, "studies", fail)
    for path in OF_THE_LIST[1:]:
        answer = get(played.url, path)
        assert (answer.status, "is damaged" in answer.text) == (503, True)
    assert not caplog.records


def test_the_status_command_prints_the_consortium_or_one_study(played):
    assert "studies: 0 in progress, 0 ended" in status(played.url).stdout
    played.seat("east", "heart", "\x1b[2J")
    asked = asking(played)
    ended = [played.cancel(played.submit("ben")) for _ in range(12)]
    lines = [" ".join(line.split()) for line in status(played.url).stdout.splitlines()]
    assert lines[:2] == [
        "a standing consortium, with 1 of 3 sites connected",
        "studies: 1 in progress, 12 ended",
    ]
    assert lines[4:6] == ["north not seen yet - -", r"east connected heart, \x1b[2J 1 to approve"]
    assert [line.split()[0] for line in lines[9:-1]] == [asked, *ended[:1:-1]]
    assert lines[9].endswith("ago approval (east) Linear regression: y ~ x")
    assert lines[-1].startswith("and 2 earlier")
    assert json.loads(status(played.url, "--json").stdout)["total"] == 13
    lines = status(f"{played.url}studies/{asked}/").stdout.splitlines()
    assert lines[0] == f"study {asked} of ana, on the table heart"
    assert lines[2] == "approval: waiting for approval at east"
    assert [line.split()[1] for line in lines[-3:]] == ["willing", "asking", "willing"]
