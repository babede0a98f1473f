"""The coordinator's decisions, with no sockets."""

import math

import pytest

from coordinator import registry as decisions
from coordinator.board import Board, SiteState
from coordinator.registry import Registry
from coordinator.store import Store
from dnadmm.ending import Ending, Halt, Status
from dnadmm.errors import InputError
from dnadmm.protocol.run import Progress
from dnadmm.study import Study
from dnadmm.wire import PROTOCOL
from dnadmm.wire.messages import Finish, Join, Lost, Metrics, Plan, Ready, Totals

CONVERGED = Finish(Ending(Status.CONVERGED, "it holds"), Totals(40, 20, 10, 1.0, 1e-10, 0.5))


def arrive(registry, name, ready=True):
    registry.join(Join(PROTOCOL, name, "127.0.0.1:1", "new", ""))
    if ready:
        registry.hear(name, Ready(10, 0))


def told(registry, kind):
    notices, registry.outbox = registry.outbox, []
    return {name: notice for name, notice in notices if isinstance(notice, kind)}


def complain(registry, *pairs):
    for who, whom in pairs:
        registry.hear(who, Lost(whom, registry.board.generation))
    registry.settle_complaints()


def checks(*rounds, residual=1.0):
    return Metrics(checks=tuple(Progress(at, at, residual, 1.0, 1.0) for at in rounds))


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(decisions, "_HEARING", -1)
    study = Study.parse({"agents": list("abcd"), "topology": "ring", "on_loss": "continue", "min_agents": 2})
    registry = Registry(Board.open(study, None))
    for name in "abcd":
        arrive(registry, name)
    assert set(told(registry, Plan)) == set("abcd")
    return registry


def test_a_site_dropped_while_it_reads_its_file_is_taken_back_only_once_it_is_ready(registry):
    registry.leave("c")
    arrive(registry, "c", ready=False)
    complain(registry, ("b", "c"))
    registry.hear("c", Metrics())
    assert set(told(registry, Plan)) == set("abd")
    registry.hear("c", Ready(10, 0))
    assert {name: plan.generation for name, plan in told(registry, Plan).items()} == dict.fromkeys("abcd", 3)


def test_a_site_cut_off_from_its_neighbours_is_the_one_dropped_though_it_complains_first(registry):
    complain(registry, ("a", "b"), ("a", "d"), ("b", "a"), ("d", "a"))
    assert registry.board.dropped == ["a"]
    assert list(told(registry, Ending)) == ["a"]


def test_a_complaint_about_an_earlier_graph_is_ignored(registry):
    registry.hear("a", Lost("b", registry.board.generation - 1))
    registry.settle_complaints()
    assert (registry.board.dropped, registry.outbox) == ([], [])


def test_a_dropped_site_that_thaws_after_the_end_is_told_so(registry):
    registry.board.sites["c"].last_heard = 0
    complain(registry, ("b", "c"))
    registry.hear("a", CONVERGED)
    registry.hear("c", Metrics())
    assert told(registry, Ending)["c"].reason == "the run is already over (converged), without c"


def test_a_restart_that_fails_to_read_its_file_does_not_end_the_others_run(registry):
    registry.leave("c")
    arrive(registry, "c", ready=False)
    registry.hear("c", Finish(Halt.blaming("c", "cannot take part").ending))
    assert (registry.board.status, registry.board.sites["c"].state) == ("running", SiteState.FAILED)


def test_the_history_is_bounded_and_keeps_its_ends(registry):
    registry.hear("a", checks(*range(2, 40_000, 2)))
    rounds = [point.round for point in registry.board.history]
    assert (rounds[0], rounds[-1], 400 < len(rounds) <= 1000) == (2, 39_998, True)


def test_agents_that_start_over_replace_the_history_from_there(registry):
    for name in "ab":
        registry.hear(name, checks(4, 8, 12))
    registry.hear("a", checks(8, 12, residual=2.0))
    registry.hear("b", checks(8, residual=2.0))
    assert [(point.round, point.residual) for point in registry.board.history] == [(4, 1), (8, 2), (12, 2)]


def test_a_stored_board_loads_whole_even_after_an_overflow(registry, tmp_path):
    registry.hear("a", checks(4, residual=math.inf))
    registry.hear("a", CONVERGED)
    Store(tmp_path).save(registry.board.run, registry.board.model_dump_json())
    assert Store(tmp_path).latest() == registry.board


def test_a_damaged_store_is_named(tmp_path):
    (tmp_path / "coordinator.sqlite").write_text("not a database" * 100)
    with pytest.raises(InputError, match="is damaged"):
        Store(tmp_path)
