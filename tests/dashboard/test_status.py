import json
import math
import time
from dataclasses import replace

import pytest

from coordinator.board import SiteState
from coordinator.dashboard.outlook import fraction_done, rounds_left
from coordinator.dashboard.snapshot import Snapshots, join_parts
from coordinator.dashboard.status import run_status
from dnadmm.base.ending import Ending, Status
from dnadmm.net.wire.messages import Metrics
from tests.dashboard.boards import finish, model, point, running, waiting


def status_of(board, later=0.0):
    return run_status(board, (board.started or 0) + 4 + later)


def report(board, name, **metrics):
    board.sites[name].metrics = replace(board.sites[name].metrics, **metrics)


def saw_tooth(rounds, fits=10):
    """Each fit takes eight rounds."""
    return [
        point(at, 100.0 ** -((at - 1) % 8 // 2), (at - 1) // 8 + 1, fits) for at in range(2, rounds + 1, 2)
    ]


def test_before_the_start_it_says_who_is_awaited():
    board = waiting()
    board.sites["north"].state = SiteState.READY
    status = status_of(board)
    assert (status.status, status.round, status.elapsed_seconds) == ("waiting", 0, None)
    assert status.summary == "1 of 4 sites ready; waiting for east, south, west"


def test_a_steady_fall_gives_the_rounds_and_the_time_left():
    status = status_of(running())
    assert status.progress == pytest.approx(4 / 9)
    assert status.rounds_left == pytest.approx(50, abs=1)
    assert status.seconds_left == pytest.approx(5, abs=0.11)
    assert (status.straggler, status.advice) == (None, None)


@pytest.mark.parametrize(
    "residuals",
    [[], [1, 0.1], [1, 1, 1, 1], [1, 2, 4, 8], [1, 0.9999, 0.9998], [math.nan] * 4, [math.inf] * 4],
)
def test_there_is_no_estimate_without_a_trend(residuals):
    history = [point(4 * at, residual) for at, residual in enumerate(residuals, start=1)]
    assert rounds_left(history, 1e-9, 16) is None
    assert 0 <= fraction_done(history, 1e-9) < 0.2


def test_along_a_path_progress_never_falls_back_and_the_estimate_counts_the_fits_to_come():
    fractions = [fraction_done(saw_tooth(rounds), 1e-9) for rounds in range(2, 81, 2)]
    assert fractions == sorted(fractions)
    assert fractions[19] == pytest.approx(0.5, abs=0.05)
    for rounds in (20, 42, 72, 74):
        assert rounds_left(saw_tooth(rounds), 1e-9, rounds) == 80 - rounds


def test_a_slow_run_gets_advice():
    board = running(method="paper")
    board.history.append(point(400, 1e-5))
    assert "--method paper" in status_of(board).advice


def test_a_failure_gives_the_reason_and_the_site():
    board = running()
    board.ending, board.ended = Ending(Status.FAILED, "east ran out of memory", "east"), board.started + 2
    status = status_of(board, later=100)
    assert (status.status, status.summary, status.site) == ("failed", "east ran out of memory", "east")
    assert status.elapsed_seconds == pytest.approx(2)
    assert "silent" not in {agent.state for agent in status.agents}


def test_the_site_that_computes_longest_is_the_straggler():
    board = running()
    report(board, "south", computing_seconds=3.5, waiting_seconds=0.5)
    assert "south is the slowest: it computes 7.0 times" in status_of(board).straggler.reason
    report(board, "south", waiting_seconds=100.0)
    assert status_of(board).straggler is None


def test_the_roots_work_is_shown_apart_and_does_not_make_it_the_straggler():
    board = running()
    report(board, "south", computing_seconds=3.5, waiting_seconds=0.5, root_seconds=3.0)
    status = status_of(board)
    assert status.straggler is None
    assert [agent.root_seconds for agent in status.agents] == [None, None, 3.0, None]
    report(board, "south", computing_seconds=6.5)
    assert "south is the slowest: it computes 7.0 times" in status_of(board).straggler.reason


def test_a_silent_site_is_named_and_not_those_stuck_behind_it():
    board = running()
    board.sites["south"].last_heard -= 10
    for name, awaited in {"north": "east", "east": "south", "west": "south", "south": "north"}.items():
        report(board, name, waiting_for=(awaited,))
    status = status_of(board)
    assert [agent.state for agent in status.agents] == ["running", "running", "silent", "running"]
    assert status.straggler.reason == "south has gone silent, and east, west are waiting for it."


def test_a_site_that_only_the_coordinator_has_lost_holds_nobody_up():
    board = running()
    board.sites["south"].state = SiteState.GONE
    report(board, "east", waiting_for=("south",))
    assert status_of(board).straggler is None
    report(board, "east", links_down=("south",))
    assert status_of(board).straggler.name == "south"


def test_a_long_step_is_named_once_the_run_stalls():
    board = running()
    report(board, "east", waiting_for=("south", "no such site"))
    assert status_of(board).straggler is None
    board.started -= 60
    assert status_of(board, later=60).straggler.reason.startswith("south is still computing")


def test_in_process_agents_have_no_clocks_and_are_never_silent():
    board = running()
    for site in board.sites.values():
        site.last_heard, site.metrics = None, Metrics()
    agent = status_of(board, later=100).agents[0]
    assert (agent.state, agent.round, agent.computing_seconds, agent.bytes_sent) == (
        "running",
        40,
        None,
        None,
    )


@pytest.mark.parametrize("odd", [math.inf, -math.inf, math.nan, 0.0, -1.0, 1e308])
def test_any_float_gives_valid_json(odd):
    board = running()
    board.history += [point(44, odd), point(48, odd)]
    report(board, "north", computing_seconds=odd, waiting_seconds=odd)
    json.loads(
        join_parts(Snapshots().take(board, model({"a": odd}), time.time())), parse_constant=pytest.fail
    )


@pytest.mark.slow
def test_a_large_model_is_cut_to_its_largest_coefficients_once():
    fitted = model({f"c{at}": float(at % 2 * -at) for at in range(50_000)})
    board, snapshots = finish(running(2_000), fitted), Snapshots()
    first, second = (snapshots.take(board, fitted, now) for now in (1.0, 2.0))
    assert first["model"] is second["model"]
    assert first["graph"] is second["graph"]
    (target,) = json.loads(first["model"])["targets"]
    shown = [line["name"] for line in target["lines"] if line["term"]]
    assert (target["count"], target["nonzero"], len(shown), shown[0]) == (50_000, 25_000, 200, "c49999")
    assert len(join_parts(first)) < 1_000_000
