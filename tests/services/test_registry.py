"""The coordinator's decisions, with no sockets."""

import math

import pytest

from coordinator import complaints
from coordinator.board import Board, SiteState
from coordinator.registry import Refusal, Registry
from coordinator.store import Store
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.base.errors import InputError
from dnadmm.net.wire import PROTOCOL
from dnadmm.net.wire.messages import Finish, Join, Lost, Metrics, Plan, Ready, Totals
from dnadmm.protocol.run import Progress
from dnadmm.study import Study

CONVERGED = Finish(Ending(Status.CONVERGED, "it holds"), Totals(40, 20, 10, 1.0, 1e-10, 0.5))


def arrive(registry, name, ready=True, address="127.0.0.1:1"):
    registry.check(join := Join(PROTOCOL, name, address, "new", ""))
    registry.join(join)
    if ready:
        registry.absorb(name, Ready(10, 0))


def told(registry, kind):
    notices, registry.outbox = registry.outbox, []
    return {name: notice for name, notice in notices if isinstance(notice, kind)}


def complain(registry, *pairs, **details):
    for who, whom in pairs:
        registry.absorb(who, Lost(whom, registry.board.generation, **details))
    registry.settle_complaints()


def checks(*rounds, residual=1.0):
    return Metrics(checks=tuple(Progress(at, at, residual, 1.0, 1.0) for at in rounds))


@pytest.fixture(autouse=True)
def no_hearing(monkeypatch):
    monkeypatch.setattr(complaints, "_CONFIRM_AFTER", -1)


@pytest.fixture
def registry():
    study = Study.parse({"agents": list("abcd"), "topology": "ring", "on_loss": "continue", "min_agents": 2})
    registry = Registry(Board.for_new_run(study, None))
    for name in "abcd":
        arrive(registry, name)
    assert set(told(registry, Plan)) == set("abcd")
    return registry


def test_a_site_dropped_while_it_reads_its_file_is_taken_back_only_once_it_is_ready(registry):
    registry.leave("c")
    arrive(registry, "c", ready=False)
    complain(registry, ("b", "c"))
    registry.absorb("c", Metrics())
    assert set(told(registry, Plan)) == set("abd")
    registry.absorb("c", Ready(10, 0))
    assert {name: plan.generation for name, plan in told(registry, Plan).items()} == dict.fromkeys("abcd", 3)


def opened(outbound_only="", absent="", **study):
    registry = Registry(Board.for_new_run(Study.parse({"agents": list("abcd")} | study), None))
    for name in sorted(set("abcd") - set(absent)):
        arrive(registry, name, address="" if name in outbound_only else "127.0.0.1:1")
    return registry


def test_a_site_cut_off_from_everyone_is_the_one_dropped_though_it_complains_first(registry):
    complain(registry, "ab", "ad", "ba", "da")
    assert (registry.board.dropped, ("a", "c") in registry.board.edges) == ([], True)
    complain(registry, "ac", "ca")
    assert (registry.board.dropped, registry.board.broken) == (["a"], [])
    assert list(told(registry, Ending)) == ["a"]


@pytest.mark.parametrize("pairs", [("ab", "ba"), ("ba", "ab")])
def test_of_two_ends_the_one_that_nobody_can_dial_is_named(pairs):
    registry = opened("a", topology="path")
    complain(registry, *pairs)
    assert registry.board.ending.site == "b"


def test_but_not_if_another_site_has_dialled_it():
    registry = opened("a", topology="path")
    registry.absorb("c", Metrics(dialled=("b",)))
    complain(registry, "ab", "ba")
    assert registry.board.ending.reason.startswith("a is running, but has no working link with b: check what")


def test_the_one_site_that_cannot_reach_the_relay_is_named():
    registry = opened("abcd", topology="path", relay="relay.test:1")
    registry.absorb("b", Metrics(at_relay=True))
    registry.absorb("a", Lost("b", 1, relay_down=True))
    complain(registry, "ba")
    assert registry.board.ending.site == "a"
    assert registry.board.ending.reason.endswith("it cannot reach the relay at relay.test:1")


def test_but_the_relay_is_if_the_other_end_is_not_known_to_reach_it():
    registry = opened("abcd", topology="path", relay="relay.test:1")
    registry.absorb("a", Lost("b", 1, relay_down=True))
    registry.absorb("b", Metrics(working=True))
    registry.settle_complaints()
    assert (registry.board.ending.site, "cannot reach the relay" in registry.board.ending.reason) == (
        "",
        True,
    )


@pytest.mark.parametrize(
    ("topology", "sites", "status"),
    [("complete", 45, "running"), ("complete", 46, "failed"), ("star", 514, "failed")],
)
def test_a_graph_that_would_fill_the_relay_is_refused_at_the_start(topology, sites, status):
    study = Study.parse(
        {"agents": [f"s{at}" for at in range(sites)], "topology": topology, "relay": "r.test:1"}
    )
    registry = Registry(Board.for_new_run(study, None))
    for name in study.agents:
        arrive(registry, name, address="")
    assert registry.board.status == status
    assert status == "running" or "A relay carries 1,024" in registry.board.ending.reason


def test_a_site_that_reconnects_does_not_put_off_the_start():
    registry = opened(absent="d", on_loss="continue", min_agents=3)
    registry._last_arrival -= 100
    registry.leave("a")
    arrive(registry, "a")
    registry.start_without_absentees(60)
    assert registry.board.status == "running"


def test_an_early_complaint_can_change_the_graph_but_neither_ends_the_run_nor_drops_a_site(monkeypatch):
    monkeypatch.setattr(complaints, "_CONFIRM_EARLY_AFTER", -1)
    registry = opened(topology="ring")
    complain(registry, "ab", "ba", early=True)
    complain(registry, "cd", "dc", early=True)
    assert (registry.board.status, registry.board.broken) == ("running", [("a", "b")])


def test_a_site_that_returns_keeps_the_links_that_were_down_in_its_absence(registry, monkeypatch):
    monkeypatch.setattr(complaints, "_CONFIRM_EARLY_AFTER", -1)
    registry.leave("c")
    complain(registry, "bc", early=True)
    arrive(registry, "c")
    registry.settle_complaints()
    assert registry.board.generation == 1


def test_a_run_that_may_continue_starts_without_a_site_and_takes_it_in_later():
    registry = opened(absent="b", topology="path", on_loss="continue", min_agents=3)
    registry.start_without_absentees(60)
    assert registry.board.status == "waiting"
    registry.start_without_absentees(0)
    assert set(told(registry, Plan)) == set("acd")
    arrive(registry, "b", address="")
    assert (set(told(registry, Plan)), registry.board.dropped) == (set("abcd"), [])


def test_a_latecomer_that_no_neighbour_could_reach_is_refused_and_ends_nothing():
    registry = opened("a", absent="b", topology="path", on_loss="continue", min_agents=3)
    registry.start_without_absentees(0)
    with pytest.raises(Refusal, match="both are --outbound-only"):
        arrive(registry, "b", address="")
    assert registry.board.status == "running"


@pytest.mark.parametrize(
    ("study", "reading"),
    [
        ({}, False),
        ({"on_loss": "continue", "min_agents": 4}, False),
        ({"on_loss": "continue", "min_agents": 2, "outbound_only": "abc"}, False),
        ({"on_loss": "continue", "min_agents": 2}, True),
    ],
    ids=["stop", "too few", "no listener", "still reading"],
)
def test_otherwise_the_start_waits(study, reading):
    registry = opened(absent="d", **study)
    if reading:
        arrive(registry, "d", ready=False)
    registry.start_without_absentees(0)
    assert registry.board.status == "waiting"


def test_a_complaint_about_an_earlier_graph_is_ignored(registry):
    registry.absorb("a", Lost("b", registry.board.generation - 1))
    registry.settle_complaints()
    assert (registry.board.dropped, registry.outbox) == ([], [])


def test_a_dropped_site_that_thaws_after_the_end_is_told_so(registry):
    registry.board.sites["c"].last_heard = 0
    complain(registry, ("b", "c"))
    registry.absorb("a", CONVERGED)
    registry.absorb("c", Metrics())
    assert told(registry, Ending)["c"].reason == "the run is already over (converged), without c"


def test_a_restart_that_fails_to_read_its_file_does_not_end_the_others_run(registry):
    registry.leave("c")
    arrive(registry, "c", ready=False)
    registry.absorb("c", Finish(Halt.blaming("c", "cannot take part").ending))
    assert (registry.board.status, registry.board.sites["c"].state) == ("running", SiteState.FAILED)


def test_the_history_is_bounded_and_keeps_its_ends(registry):
    registry.absorb("a", checks(*range(2, 40_000, 2)))
    rounds = [point.round for point in registry.board.history]
    assert (rounds[0], rounds[-1], 400 < len(rounds) <= 1000) == (2, 39_998, True)


def test_agents_that_start_over_replace_the_history_from_there(registry):
    for name in "ab":
        registry.absorb(name, checks(4, 8, 12))
    registry.absorb("a", checks(8, 12, residual=2.0))
    registry.absorb("b", checks(8, residual=2.0))
    assert [(point.round, point.residual) for point in registry.board.history] == [(4, 1), (8, 2), (12, 2)]


def test_a_stored_board_loads_whole_even_after_an_overflow(registry, tmp_path):
    registry.absorb("a", checks(4, residual=math.inf))
    registry.absorb("a", CONVERGED)
    Store(tmp_path).save(registry.board.run, registry.board.model_dump_json())
    assert Store(tmp_path).latest() == registry.board


def test_a_damaged_store_is_named(tmp_path):
    (tmp_path / "coordinator.sqlite").write_text("not a database" * 100)
    with pytest.raises(InputError, match="is damaged"):
        Store(tmp_path)
