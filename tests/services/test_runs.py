"""One coordinator's state through several runs, and agents that come back at awkward times."""

import signal

import pytest

from tests.services.study import NAMES, QUICK, SLOW, after, assert_pooled, patched, start


@pytest.mark.slow
def test_a_study_runs_again_on_the_same_state(cluster):
    coordinator, agents = start(cluster, **QUICK)
    assert_pooled(cluster, agents)
    coordinator.signal(signal.SIGTERM)
    assert coordinator.status() == 0
    first, coordinator = cluster.board()["run"], cluster.again(coordinator)
    coordinator.says("showing the last run (converged)")
    early = cluster.agent("a")
    early.says("waiting for b, c")
    assert_pooled(cluster, {"a": early} | {name: cluster.agent(name) for name in "bc"})
    assert cluster.board()["run"] != first


@pytest.mark.slow
def test_a_corrected_site_begins_a_new_run_after_its_failure(cluster):
    cluster.coordinator(**QUICK).says("listens")
    assert cluster.agent("a", "--data", "nowhere.csv").status() == 2
    corrected = cluster.agent("a")
    corrected.says("waiting for b, c")
    assert_pooled(cluster, {"a": corrected} | {name: cluster.agent(name) for name in "bc"})


@pytest.mark.slow
def test_a_coordinator_that_lost_sight_of_the_agents_does_not_end_their_run(cluster):
    coordinator, agents = start(cluster, **SLOW)
    cluster.reaches(4)
    agents["a"].signal(signal.SIGSTOP)
    coordinator.kill()
    astray = cluster.start([*coordinator.command, "--listen", "127.0.0.1:0", "--peer-timeout", "1"])
    assert (astray.status(), "the outcome is unknown" in astray.output) == (4, True)
    cluster.again(coordinator).says("b is back")
    agents["a"].signal(signal.SIGCONT)
    assert_pooled(cluster, agents)


@pytest.mark.slow
def test_a_frozen_agent_that_thaws_after_it_was_replaced_gives_way(cluster):
    _, agents = start(cluster, **SLOW)
    cluster.reaches(4)
    frozen = agents["c"]
    frozen.signal(signal.SIGSTOP)
    agents["c"] = cluster.again(frozen)
    agents["c"].says("linking to")
    frozen.signal(signal.SIGCONT)
    assert (frozen.status(), "is already running" in frozen.output) == (2, True)
    assert_pooled(cluster, agents)


@pytest.mark.slow
def test_a_site_that_missed_the_end_gets_the_model_through_a_restarted_coordinator(cluster):
    coordinator = cluster.coordinator(**QUICK)
    agents = {name: cluster.agent(name) for name in NAMES[:2]}
    doomed = cluster.agent("c", prefix=patched("agent_service.service", "save_answer", "os._exit(9)"))
    assert doomed.status() == 9
    coordinator.says("converged")
    coordinator.kill()
    agents["c"] = cluster.agent("c")
    cluster.again(coordinator)
    assert_pooled(cluster, agents)


def test_two_coordinators_cannot_share_a_state(cluster):
    first = cluster.coordinator(**QUICK)
    first.says("listens")
    second = cluster.start([*first.command, "--listen", "127.0.0.1:0", "--dashboard", "127.0.0.1:0"])
    assert (second.status(), "another coordinator is using" in second.output) == (2, True)


CUT_AT_THE_END = """
from agent_service.driver import Driver
deliver_end = Driver.deliver_end
def cut_first(driver, end):
    for link in driver._links.values():
        link._use(None)
    return deliver_end(driver, end)
Driver.deliver_end = cut_first
"""


@pytest.mark.slow
def test_a_site_confirms_the_model_although_its_link_is_cut_just_then(cluster):
    coordinator = cluster.coordinator(**QUICK)
    agents = {name: cluster.agent(name) for name in NAMES[:2]}
    doomed = cluster.agent("c", prefix=patched("agent_service.service", "save_answer", "os._exit(9)"))
    assert doomed.status() == 9
    coordinator.says("converged")
    agents["c"] = cluster.agent("c", prefix=after(CUT_AT_THE_END))
    agents["c"].says("converged")
    assert_pooled(cluster, agents)
    assert "did not confirm" not in agents["b"].output
