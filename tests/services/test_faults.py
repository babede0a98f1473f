"""Real processes, killed and frozen."""

import shutil
import signal
import subprocess

import numpy as np
import pytest

from harness.cluster import wait_until
from tests import disks
from tests.services.study import NAMES, QUICK, SLOW, X, Y, assert_pooled, patched, rows_of, start
from tests.sites import write_sites


def checkpoint(cluster, name):
    return cluster.folder / name / "checkpoint.bin"


@pytest.mark.slow
@pytest.mark.parametrize(("victim", "wiped", "how"), [("b", True, "SIGKILL"), ("a", False, "SIGTERM")])
def test_an_agent_comes_back_at_a_new_address(cluster, victim, wiped, how):
    coordinator, agents = start(cluster, **SLOW)
    cluster.reaches(8)
    agents[victim].signal(getattr(signal, how))
    assert agents[victim].status() in (-signal.SIGKILL, 3)
    if wiped:
        shutil.rmtree(cluster.folder / victim)
    agents[victim] = cluster.again(agents[victim])
    assert_pooled(cluster, agents)
    assert ("resuming from round" in agents[victim].output) != wiped
    assert not any(checkpoint(cluster, name).exists() for name in NAMES)
    assert coordinator.status() == 0


@pytest.mark.slow
def test_an_agent_that_comes_back_with_other_data_gives_the_model_of_the_new_data(cluster):
    _, agents = start(cluster, **SLOW)
    cluster.reaches(8)
    agents["c"].kill()
    y = np.concatenate([Y[:200], Y[200:] + X[200:, 3]])
    write_sites(cluster.folder, NAMES, X, y)
    assert_pooled(cluster, agents | {"c": cluster.again(agents["c"])}, X, y)


def test_the_agents_finish_without_the_coordinator(cluster):
    coordinator, agents = start(cluster, **SLOW)
    cluster.reaches(4)
    coordinator.kill()
    assert_pooled(cluster, agents)


@pytest.mark.slow
def test_a_restarted_coordinator_picks_the_run_up(cluster):
    coordinator, agents = start(cluster, **SLOW)
    cluster.reaches(8)
    agents["a"].kill()
    coordinator.kill()
    before, coordinator = cluster.board(), cluster.again(coordinator)
    model = assert_pooled(cluster, agents | {"a": cluster.again(agents["a"])})
    assert coordinator.status() == 0
    after = cluster.board()
    assert (after["run"], after["history"][0]["round"]) == (before["run"], before["history"][0]["round"])
    assert after["totals"]["rounds"] == model["rounds"]


@pytest.mark.slow
def test_after_everything_is_killed_sound_checkpoints_are_used_and_a_torn_one_is_not(cluster):
    coordinator, agents = start(cluster, **SLOW)
    wait_until(lambda: all(checkpoint(cluster, name).exists() for name in NAMES), "checkpoints")
    for process in (coordinator, *agents.values()):
        process.kill()
    checkpoint(cluster, "b").write_bytes(checkpoint(cluster, "b").read_bytes()[:-7])
    cluster.again(coordinator)
    agents = {name: cluster.again(agent) for name, agent in agents.items()}
    assert_pooled(cluster, agents)
    assert ["resuming from round" in agent.output for agent in agents.values()] == [True, False, True]
    assert "torn or damaged" in agents["b"].output


@pytest.mark.slow
def test_a_checkpoint_of_another_study_is_not_used(cluster):
    coordinator, agents = start(cluster, **SLOW | {"l1": 0.5, "pace": 0.3})
    wait_until(checkpoint(cluster, "a").exists, "a checkpoint")
    for process in (coordinator, *agents.values()):
        process.kill()
    _, agents = start(cluster, **QUICK)
    assert_pooled(cluster, agents)
    assert "it is from another study" in agents["a"].output


@pytest.mark.slow
def test_a_computation_longer_than_the_keepalive_and_the_timeout_drops_nothing(cluster):
    slow = patched("dnadmm.analyses.regression.setup", "SiteRegression", "time.sleep(17)")
    cluster.coordinator(**QUICK)
    agents = {
        name: cluster.agent(name, "--peer-timeout=5", prefix=slow if name == "b" else ()) for name in NAMES
    }
    assert_pooled(cluster, agents)
    assert "waiting for b (working)" in agents["a"].output.rpartition("linking to")[2]
    assert not [event for event in cluster.board()["events"] if "went away" in event["text"]]


@pytest.mark.slow
@pytest.mark.parametrize("how", ["SIGSTOP", "SIGKILL"])
def test_everyone_names_a_site_that_is_frozen_or_gone(cluster, how):
    coordinator, agents = start(cluster, "--peer-timeout", "2", **SLOW)
    cluster.reaches(4)
    agents.pop("c").signal(getattr(signal, how))
    for agent in agents.values():
        assert (agent.status(), "c was not heard by b" in agent.output) == (4, True), agent.output
    coordinator.says("c was not heard by b")
    assert not list(cluster.folder.glob("*/model.json"))


@pytest.mark.slow
def test_the_others_go_on_without_a_lost_site_if_the_study_allows(cluster):
    _, agents = start(cluster, "--peer-timeout", "2", **SLOW, on_loss="continue", min_agents=2)
    cluster.reaches(4)
    agents.pop("b").kill()
    model = assert_pooled(cluster, agents, *rows_of("a", "c"))
    assert [site["name"] for site in model["sites"]] == ["a", "c"]
    assert "leaves out b" in model["notes"][0]


@pytest.mark.slow
def test_too_few_sites_to_go_on(cluster):
    _, agents = start(cluster, "--peer-timeout", "2", **SLOW, on_loss="continue", min_agents=3)
    cluster.reaches(4)
    agents.pop("a").kill()
    for agent in agents.values():
        assert (agent.status(), "a stopped answering, which leaves 2" in agent.output) == (4, True)


@pytest.mark.slow
def test_a_dropped_site_that_thaws_in_time_is_taken_back(cluster):
    coordinator, agents = start(cluster, "--peer-timeout", "2", **SLOW, on_loss="continue", min_agents=2)
    cluster.reaches(4)
    agents["a"].signal(signal.SIGSTOP)
    coordinator.says("the other 2 agents go on")
    agents["a"].signal(signal.SIGCONT)
    assert len(assert_pooled(cluster, agents)["sites"]) == 3


@pytest.mark.slow
def test_a_crash_between_agreeing_and_writing(cluster):
    cluster.coordinator(**QUICK)
    agents = {name: cluster.agent(name) for name in "ac"}
    doomed = cluster.agent("b", prefix=patched("agent_service.service", "save_answer", "os._exit(9)"))
    assert doomed.status() == 9
    assert not (cluster.folder / "b" / "model.json").exists()
    assert_pooled(cluster, agents | {"b": cluster.agent("b")})


@pytest.fixture
def small_disk(cluster):
    with disks.small_disk(cluster.folder / "a", "256k") as disk:
        (disk / "model.json").write_text("an earlier model")
        yield disk


def fill(disk):
    with pytest.raises(OSError, match="No space left"):
        (disk / "filler").write_bytes(bytes(300_000))


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["no space left", "read-only"])
def test_a_full_or_read_only_disk_is_found_at_the_start(cluster, small_disk, trouble):
    if trouble == "read-only":
        subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    else:
        fill(small_disk)
    agent = cluster.agent("a")
    assert (agent.status(), trouble in agent.output) == (2, True), agent.output
    assert (small_disk / "model.json").read_text() == "an earlier model"


@pytest.mark.slow
def test_a_disk_that_fills_during_the_run_damages_nothing_and_stops_nobody_else(cluster, small_disk):
    cluster.coordinator(**SLOW)
    full = cluster.agent("a")
    full.says("waiting for b, c")
    fill(small_disk)
    model = assert_pooled(cluster, {name: cluster.agent(name) for name in "bc"})
    assert full.status() == 2
    assert "model.json: no space left" in full.output
    assert f"{model['intercept']:.7g}" in full.output
    assert {file.name for file in small_disk.iterdir()} == {
        "model.json",
        "filler",
        "audit.jsonl",
        "checkpoint.bin",
    }
    assert '"event": "ended"' in (small_disk / "audit.jsonl").read_text()
    assert (small_disk / "model.json").read_text() == "an earlier model"
