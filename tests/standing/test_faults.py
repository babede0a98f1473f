"""Whoever is killed and whenever, no study is lost or run twice, and no study takes a site down."""

import asyncio
import shutil
import signal

import psutil
import pytest

from dnadmm.net.tls import issuing
from harness.cluster import DNADMM, dnadmm, wait_until
from tests.sites import write_sites
from tests.standing.consortium import PLAIN, SITES, SLOW, X, Y, assert_pooled, consortium, events, worker_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with consortium(tmp_path_factory.mktemp("standing"), tls=True) as standing:
        yield standing.up()


@pytest.fixture
def standing(shared):
    yield shared
    assert_pooled(shared.result(shared.submit(**PLAIN))[1])
    assert all(process.popen.poll() is None for process in shared.running.values())
    assert not any("Traceback" in process.output for process in shared.processes), shared.output


def under_way(standing, **keys):
    study_id = standing.submit(**SLOW | keys)
    wait_until(lambda: all(events(standing, site, study_id).count("sum") > 1 for site in SITES), "a sum")
    return study_id


def assert_ran_once(standing, study_id):
    assert_pooled(standing.result(study_id)[1])
    for site in SITES:
        wait_until(lambda site=site: "sealed" in events(standing, site, study_id), f"{site}'s copy")
        assert events(standing, site, study_id).count("sealed") == 1


def test_the_queue_survives_a_kill_of_the_coordinator(standing):
    studies = [under_way(standing), standing.submit(**PLAIN), standing.submit(**PLAIN)]
    standing.running["coordinator"].kill()
    standing.up("coordinator")
    for study_id in studies:
        assert_ran_once(standing, study_id)
        assert events(standing, "north", study_id).count("started") == 1


def test_a_study_that_ends_while_the_coordinator_is_away_is_handed_in_later(standing):
    study_id = under_way(standing)
    standing.running["coordinator"].kill()
    wait_until(lambda: all("ended" in events(standing, site, study_id) for site in SITES), "the end")
    for site in SITES:  # so that only their disks have the result
        standing.running[site].kill()
    standing.up("coordinator", *SITES)
    assert_ran_once(standing, study_id)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_site_that_is_restarted_takes_its_study_up_again(standing, number):
    study_id, worker = under_way(standing, pace=0.4), worker_of(standing, "south")
    standing.running["south"].signal(number)
    assert standing.running["south"].status() == (0 if number == signal.SIGTERM else -number)
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, "its worker's end")
    wait_until(lambda: standing.entry(study_id).awaited == ("south",), "south to be awaited")
    standing.up("south")
    assert_ran_once(standing, study_id)
    wait_until(lambda: not list(standing.folder.glob("*/checkpoint*")), "the checkpoints' removal")


def test_a_study_does_not_go_on_with_other_rows(standing):
    study_id = under_way(standing, pace=1.0)
    standing.running["east"].kill()
    lines = (standing.folder / "east.csv").read_text().splitlines(keepends=True)
    (standing.folder / "east.csv").write_text("".join(lines[:-1]))
    standing.up("east")
    assert "its rows have changed since the study began" in standing.result(study_id)[0].ending.reason
    write_sites(standing.folder, SITES, X, Y)


def test_a_worker_that_dies_fails_only_its_study(standing):
    study_id = under_way(standing, pace=1.0)
    worker_of(standing, "north").kill()
    ending = standing.result(study_id)[0].ending
    assert (ending.reason, ending.exit()) == ("north ran out of memory or disk, or its agent was killed", 4)


def test_a_study_that_fails_leaves_the_sites_warm(standing):
    standing.result(standing.submit(**PLAIN))
    before = [worker_of(standing, site) for site in SITES]
    ending = standing.result(standing.submit(formula=f"y ~ I(x0 == {X[0, 0]})"))[0]
    assert (ending.ending.exit(), "over all sites" in ending.ending.reason) == (2, True)
    standing.result(standing.submit(**PLAIN))
    assert [worker_of(standing, site) for site in SITES] == before


@pytest.mark.parametrize("frozen", [False, True])
def test_a_cancelled_study_frees_its_sites(standing, frozen):
    study_id, queued = under_way(standing, pace=0.5), standing.submit(**PLAIN)
    if frozen:
        worker_of(standing, "south").suspend()
    for each in (queued, study_id):
        assert asyncio.run(standing.analyst().cancel(each)).status == "cancelled"
    assert standing.result(study_id)[0].ending.exit() == 3
    assert "started" not in events(standing, "north", queued)


def test_a_study_waits_for_a_site_that_is_away(standing):
    standing.running["east"].kill()
    study_id = standing.submit(**PLAIN)
    wait_until(lambda: standing.entry(study_id).in_words == "waiting for east to answer", "east alone")
    standing.up("east")
    assert_ran_once(standing, study_id)


def test_a_site_whose_file_is_broken_stays_up_and_starts_nothing(standing):
    (standing.folder / "north.toml").write_text("name = ")
    standing.running["north"].says("No study starts until that is mended")
    study_id = standing.submit(**PLAIN)
    words = (
        "waiting for north to answer, but at north, its own file has an error, which is shown at that site"
    )
    wait_until(lambda: standing.entry(study_id).in_words == words, "north alone")
    assert not events(standing, "north", study_id)
    standing.terms("north")
    assert_ran_once(standing, study_id)


def test_new_terms_stop_a_running_study(standing):
    study_id = under_way(standing, pace=1.0)
    standing.terms("north", {"analysts": ["ben"]})
    assert "north refuses the study: it offers no table" in standing.result(study_id)[0].ending.reason
    standing.terms("north")


def test_a_table_is_read_afresh(standing):
    lines = (standing.folder / "east.csv").read_text().splitlines(keepends=True)
    (standing.folder / "east.csv").write_text("".join(lines[:-20]))
    assert_pooled(standing.result(standing.submit(**PLAIN))[1], rows=slice(-20))
    write_sites(standing.folder, SITES, X, Y)


def test_a_second_process_of_a_site_and_a_one_off_agent_are_turned_away(standing):
    again = standing.site("serve", "north")
    assert (again.returncode, "another site is using" in again.stderr) == (2, True)
    options = ["--data", standing.folder / "north.csv", "--tls", standing.folder / "certs/north"]
    options += ["--coordinator", standing.address, "--out", standing.folder / "one-off"]
    agent = dnadmm("agent", "--name", "north", *options)
    assert (agent.returncode, "dnadmm site serve" in agent.stderr) == (2, True)


def test_a_site_that_cannot_write_its_log_gives_its_turn_up(standing):
    study_id, log = under_way(standing, pace=1.0), standing.folder / "north/audit.jsonl"
    kept = log.rename(log.with_suffix(".kept"))
    log.mkdir()
    queued = standing.submit(**PLAIN)
    asyncio.run(standing.analyst().cancel(study_id))
    standing.running["north"].says("cannot write to the audit log")
    entry = wait_until(
        lambda: (it := standing.entry(queued)).stage in ("awaiting", "refused") and it, "north"
    )
    assert "north" in entry.in_words
    log.rmdir()
    kept.rename(log)


def test_the_analyst_learns_what_holds_a_study_up(tmp_path):
    with consortium(tmp_path, relayed=True) as own:
        own.terms("north", {"columns": ["x0", "x1", "y", "typo"]})
        own.up("coordinator", *SITES)
        study_id = own.submit(**PLAIN)
        wait_until(lambda: "cannot reach the relay" in own.entry(study_id).in_words, lambda: own.output)
        assert "table trial offers typo, which" in own.running["north"].output
        own.up("relay")
        assert_pooled(own.result(study_id)[1])


def test_an_analyst_does_not_wait_for_ever_for_a_coordinator_of_another_ca(tmp_path):
    with consortium(tmp_path, tls=True) as own:
        own.up("coordinator")
        submit = own.start(
            [*DNADMM, "submit", "--table", "trial", "--target", "y", *own.options()], cwd=tmp_path
        )
        submit.says("to answer")
        own.running["coordinator"].kill()
        shutil.rmtree(tmp_path / "certs/coordinator")
        issuing.create(tmp_path / "other", SITES, 30)[0].rename(tmp_path / "certs/coordinator")
        own.up("coordinator")
        assert (submit.status(), "CA" in submit.output) == (2, True), submit.output
