"""Agents on separate hosts, with real packet filters between them."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from dnadmm.net.tls import issuing
from harness import hosts as test_hosts
from harness.cluster import DNADMM, dnadmm, wait_until, write_study
from harness.sites import cut, simulator, slopes
from tests.services.study import NAMES, QUICK, SLOW, X, Y, assert_pooled
from tests.sites import SHARED, needs_shared

pytestmark = pytest.mark.skipif(not test_hosts.available(), reason="needs root, iproute2 and nftables")

HOSPITALS = ["cleveland", "hungarian", "switzerland", "va"]
HEART = {
    "agents": HOSPITALS,
    "topology": "ring",
    "target": 14,
    "drop": [11, 12, 13],
    "positive": [1, 2, 3, 4],
}
HEART |= {"loss": "logistic", "l1": 0.02, "standardize": True}


def launch(cluster, hosts, names, security, own=lambda name: [], **study):
    cluster.address = f"{hosts.address('organiser')}:7000"
    cluster.coordinator(*security("coordinator"), prefix=hosts.on("organiser"), **study)
    return {
        name: cluster.agent(
            name, "--listen", "0.0.0.0:7001", *security(name), *own(name), prefix=hosts.on(name)
        )
        for name in names
    }


@pytest.mark.slow
@needs_shared
def test_four_hospitals_over_tls_with_one_behind_a_firewall(cluster):
    certs = cluster.folder / "certs"
    assert not dnadmm(
        "certs", "create", write_study(cluster.folder / "s.toml", **HEART), "--out", certs
    ).returncode

    def own(name):
        return [
            "--data",
            SHARED / f"data/heart/processed.{name}.data",
            *["--outbound-only"] * (name == "cleveland"),
        ]

    with test_hosts.Hosts(["organiser", *HOSPITALS]) as hosts:
        hosts.filter("cleveland", "iifname eth0 tcp flags & (syn | ack) == syn reject with tcp reset")
        firewalled = cluster.start(
            [*hosts.on("cleveland"), sys.executable, "-u", "-m", "http.server", "7002"]
        )
        firewalled.says("Serving")
        knock = f"import socket; socket.create_connection(('{hosts.address('cleveland')}', 7002), 5)"
        assert (
            b"refused"
            in subprocess.run([*hosts.on("va"), sys.executable, "-c", knock], capture_output=True).stderr
        )

        agents = launch(cluster, hosts, HOSPITALS, lambda name: ["--tls", certs / name], own, **HEART)
        assert [agent.status() for agent in agents.values()] == [0] * 4
    assert_pooled_hearts(cluster)


@pytest.mark.slow
@needs_shared
@pytest.mark.skipif(not shutil.which("tinyproxy"), reason="needs Debian's tinyproxy-bin")
@pytest.mark.parametrize("masked", [False, True])
def test_four_hospitals_that_let_nothing_in_outlast_their_relay_with_one_behind_a_proxy(cluster, masked):
    certs, names, settings = (cluster.folder / name for name in ("certs", "hosts", "tinyproxy.conf"))
    issuing.create(certs, HOSPITALS, 30, relay=True)
    settings.write_text("Port 3128\nConnectPort 7000\nConnectPort 7100\nBasicAuth va open-sesame\n")
    with test_hosts.Hosts(["organiser", "relay", "proxy", *HOSPITALS]) as hosts:
        names.write_text("".join(f"{hosts.address(name)} {name}.test\n" for name in ("organiser", "relay")))
        for name in HOSPITALS:
            hosts.close(name, but_to=["proxy"] * (name == "va"))
        proxy = cluster.start([*hosts.knowing("proxy", names), "tinyproxy", "-d", "-c", settings])
        relay = cluster.start(
            [*hosts.on("relay"), *DNADMM, "relay", "--listen=0.0.0.0:7100", "--tls", certs / "relay"]
        )
        cluster.address = f"{hosts.address('organiser')}:7000"
        study = HEART | {"relay": "relay.test:7100", "masked": masked, "pace": 0.25}
        cluster.coordinator("--tls", certs / "coordinator", prefix=hosts.on("organiser"), **study)

        def start(name):
            """Each listens on its open address, so that only the firewall keeps callers out."""
            data = SHARED / f"data/heart/processed.{name}.data"
            options = ["--data", data, "--tls", certs / name, "--coordinator=organiser.test:7000"]
            options += ["--outbound-only", "--listen=0.0.0.0:7001"]
            if name == "va":  # only its proxy knows the names
                url = f"http://va:open-sesame@{hosts.address('proxy')}:3128"
                return cluster.agent(name, *options, "--proxy", url, prefix=hosts.on(name))
            return cluster.agent(name, *options, prefix=hosts.knowing(name, names))

        agents = list(map(start, HOSPITALS))
        cluster.reaches(1)
        relay.kill()
        assert cluster.board()["ending"] is None
        assert hosts.connects("cleveland", "organiser", 7000)
        assert not hosts.connects("va", "organiser", 7000)
        assert not any(hosts.connects("proxy", name, 7001) for name in HOSPITALS)
        assert all(agent.popen.poll() is None for agent in agents)
        second = cluster.again(relay)
        assert [agent.status() for agent in agents] == [0] * 4, [agent.output for agent in agents]
    assert_pooled_hearts(cluster)
    assert all(("masked run: " in agent.output) == masked for agent in agents)
    assert len(set(re.findall("joined .*", second.output))) == (3 if masked else 4)
    assert "CONNECT relay.test:7100" in proxy.output
    assert not any("open-sesame" in file.read_text() for file in (cluster.folder / "va").iterdir())
    assert "open-sesame" not in agents[-1].output


def assert_pooled_hearts(cluster):
    (case,) = (c for c in json.loads((SHARED / "cases.json").read_text()) if c["name"] == "heart-4-hospitals")
    for name in HOSPITALS:
        model = cluster.model(name)
        assert (model["rows"], model["intercept"]) == (
            case["rows"],
            pytest.approx(case["intercept"], rel=1e-6),
        )
        np.testing.assert_allclose(slopes(model), slopes(case), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("verdict", ["reject with tcp reset", "drop"])
def test_a_broken_link_comes_back_with_no_coordinator_and_changes_nothing(cluster, verdict):
    with test_hosts.Hosts(["organiser", *NAMES]) as hosts:
        agents = launch(cluster, hosts, NAMES, lambda _: ["--insecure"], **SLOW)
        cluster.reaches(6)
        cluster.processes[0].kill()
        hosts.filter("a", f"ip saddr {hosts.address('b')} ip protocol tcp {verdict}")
        # b is the one that dials, and it looks for the cause only once its stream has broken.
        wait_until(lambda: f"'a' at {hosts.address('a')}" in agents["b"].output, "the stream to break")
        hosts.filter("a")
        model = assert_pooled(cluster, agents)
    undisturbed = simulator(cut(X, Y, 3), topology="path", l1=QUICK["l1"]).run()
    assert (model["rounds"], model["coefficients"]) == (undisturbed.rounds, undisturbed.coefficients)


def test_dialling_another_host_without_tls_is_refused_at_the_start(cluster):
    with test_hosts.Hosts(["organiser", "a"]) as hosts:
        agent = cluster.agent(
            "a", "--coordinator", f"{hosts.address('organiser')}:7000", prefix=hosts.on("a")
        )
        assert (agent.status(), "refusing to dial" in agent.output) == (2, True)


@pytest.mark.slow
def test_a_name_that_does_not_resolve_yet_is_retried(cluster):
    names = cluster.folder / "hosts"
    names.write_text("127.0.0.1 localhost\n")
    with test_hosts.Hosts(["organiser", "a"]) as hosts:
        with_names = hosts.knowing("a", names)
        cluster.address = f"{hosts.address('organiser')}:7000"
        cluster.coordinator("--insecure", prefix=hosts.on("organiser"), **QUICK | {"agents": ["a"]})
        agent = cluster.agent("a", "--insecure", "--coordinator", "organiser.test:7000", prefix=with_names)
        agent.says("resolve")
        with names.open("a") as file:
            file.write(f"{hosts.address('organiser')} organiser.test\n")
        assert agent.status() == 0
