"""The commands in processes from which the calls that Windows lacks have been taken away."""

import json
import signal
from pathlib import Path

import pytest

from dnadmm.net.tls import issuing
from harness.cluster import DNADMM, free_port
from harness.sites import lasso
from tests.dashboard.boards import get
from tests.services.study import NAMES, QUICK, X, Y, after, assert_pooled
from tests.sites import assert_same_model

WINDOWS = after(Path(__file__).with_name("windows.py").read_text() + "pretend()\n")


@pytest.mark.slow
def test_a_coordinator_its_dashboard_a_relay_and_agents_run_a_study_and_stop_when_told(cluster):
    certs, address = cluster.folder / "certs", f"127.0.0.1:{free_port()}"
    issuing.create(certs, NAMES, 30, relay=True)
    relay = cluster.start([*WINDOWS, *DNADMM, "relay", "--listen", address, "--tls", certs / "relay"])
    options = "--tls", certs / "coordinator", "--stay"
    coordinator = cluster.coordinator(*options, prefix=WINDOWS, relay=address, masked=True, **QUICK)
    coordinator.says("dashboard: ")
    second = cluster.again(coordinator)
    agents = {n: cluster.agent(n, "--tls", certs / n, "--outbound-only", prefix=WINDOWS) for n in NAMES}
    assert (second.status(), "another coordinator is using" in second.output) == (2, True)
    assert_pooled(cluster, agents)
    assert json.loads(get(f"http://{cluster.dashboard}", "/api/status").text)["status"] == "converged"
    for service in (relay, coordinator):
        service.signal(signal.SIGINT)
        assert (service.status(), "Traceback" in service.output) == (0, False), service.output


@pytest.mark.parametrize("options", [["--in-process"], []])
def test_a_run_on_one_machine_needs_no_fork(cluster, options):
    files, out = [cluster.folder / f"{name}.csv" for name in NAMES], cluster.folder / "out"
    run = cluster.start(
        [*WINDOWS, *DNADMM, "run", *files, "--target=y", "--l1=0.002", "--out", out, *options]
    )
    assert run.status() == 0, run.output
    assert ("cannot fork" in run.output) == (not options)
    assert_same_model(cluster.model("out"), X, *lasso(X, Y, 0.002))
