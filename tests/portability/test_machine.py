"""Limits that a machine sets: open files, processors, and the length of a socket's path."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from dnadmm.base import machine
from harness.cluster import DNADMM, dnadmm
from harness.sites import lasso
from tests.services.study import X, Y, after
from tests.sites import assert_same_model, write_sites

SITES = [f"site-{number}" for number in range(1100)]


def open_files(soft, hard=None):
    hard = hard or "resource.getrlimit(resource.RLIMIT_NOFILE)[1]"
    return after(f"import resource\nresource.setrlimit(resource.RLIMIT_NOFILE, ({soft}, {hard}))\n")


def run(cluster, agents, prefix):
    (file,) = write_sites(cluster.folder, ["all"], X, Y)
    options = ["--agents", agents, "--target=y", "--l1=0.002", "--out", cluster.folder / "out"]
    return cluster.start([*prefix, *DNADMM, "run", file, *options])


@pytest.mark.slow
def test_a_coordinator_has_room_for_1100_sites_under_the_usual_limit(cluster):
    if machine.connection_limit() < 2 * len(SITES):
        pytest.skip("needs a hard limit of more open files")
    cluster.coordinator(prefix=open_files(1024), agents=SITES, target="y").says("listens on")
    with ExitStack() as connections:
        for _ in SITES:
            site = connections.enter_context(socket.create_connection(cluster.address.split(":"), timeout=30))
            assert site.recv(1)  # the server's settings, so it has accepted
        assert dnadmm("probe", cluster.address).returncode == 0


def test_a_coordinator_that_cannot_have_the_room_says_so_at_once(cluster):
    coordinator = cluster.coordinator(prefix=open_files(1024, 1024), agents=SITES, target="y")
    assert coordinator.status() == 2
    assert "1,100 sites need 1,132 open files, and this process may have 1,024" in coordinator.output


@pytest.mark.slow
def test_a_local_run_raises_its_limit_on_open_files(cluster):
    assert (process := run(cluster, 10, open_files(32))).status() == 0, process.output
    assert_same_model(cluster.model("out"), X, *lasso(X, Y, 0.002))


def test_a_local_run_that_cannot_says_what_to_do(cluster):
    assert (process := run(cluster, 10, open_files(64, 64))).status() == 2
    assert "without --in-process, 10 agents need 72 open files" in process.output


@pytest.mark.slow
def test_a_long_temporary_folder_is_no_obstacle_to_real_processes(cluster):
    (long := cluster.folder / ("é" * 60)).mkdir()
    assert (process := run(cluster, 2, ["env", f"TMPDIR={long}"])).status() == 0, process.output
    assert "in this process" not in process.output
    assert_same_model(cluster.model("out"), X, *lasso(X, Y, 0.002))


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/pods/one", {}, 8),
        ("0::/pods/one", {"pods/one/cpu.max": "max 100000"}, 8),
        ("0::/pods/one", {"pods/one/cpu.max": "max 100000", "pods/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "25000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 8),
        (
            "3:cpu,cpuacct:/a",
            {"cpu,cpuacct/cpu.cfs_quota_us": "2000", "cpu,cpuacct/cpu.cfs_period_us": "1000"},
            2,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_the_processors_are_those_allowed_and_within_any_quota(
    tmp_path, monkeypatch, groups, files, expected
):
    for name, text in (files | {"self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_PROC", tmp_path)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert machine.processors() == expected


POOLS = """
import os, psutil
os.cpu_count = lambda: 64
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
from dnadmm_cli.local.fork_server import fork_server
with fork_server(2):
    children = psutil.Process().children()
    (server,) = (child for child in children if "forkserver" in str(child.cmdline()))
    print(*(server.environ()[f"{pool}_THREADS"] for pool in ("OPENBLAS_NUM", "POLARS_MAX")))
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_agents_get_threads_for_the_processors_allowed_and_not_for_the_machines():
    unset = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    assert subprocess.check_output([sys.executable, "-c", POOLS], env=unset, text=True) == "1 1\n"
