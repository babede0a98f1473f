"""Masked runs among real processes."""

import shutil

import numpy as np
import pytest

from dnadmm.net.tls import issuing
from harness.cluster import wait_until
from tests.services.study import NAMES, QUICK, X, Y, assert_pooled
from tests.sites import write_sites

pytestmark = pytest.mark.slow

STUDY = QUICK | {"masked": True, "pace": 0.5}


def start(cluster, tls):
    certs = cluster.folder / "certs"
    issuing.create(certs, NAMES, 30)
    coordinator = cluster.coordinator(*["--tls", certs / "coordinator"] * tls, **STUDY)
    agents = {name: cluster.agent(name, *["--tls", certs / name] * tls) for name in NAMES}
    wait_until(lambda: all((cluster.folder / name / "checkpoint.bin").exists() for name in NAMES), "a step")
    return coordinator, agents


@pytest.mark.parametrize("tls", [True, False], ids=["by its TLS key", "by its state"])
def test_a_killed_site_is_known_again_and_rejoins(cluster, tls):
    coordinator, agents = start(cluster, tls)
    agents["c"].kill()
    if tls:
        shutil.rmtree(cluster.folder / "c")
    else:
        assert (cluster.folder / "c" / "secret.bin").stat().st_mode & 0o077 == 0
    model = assert_pooled(cluster, agents | {"c": cluster.again(agents["c"])})
    assert (model["iterations"], coordinator.status()) == (0, 0)


def test_a_site_that_returns_with_other_rows_ends_the_run_until_it_has_its_own_again(cluster):
    coordinator, agents = start(cluster, tls=False)
    agents["c"].kill()
    write_sites(cluster.folder, NAMES, X, np.append(Y[:-1], 0.0))
    for agent in (agents | {"c": cluster.again(agents["c"])}).values():
        assert agent.status() == 2
        assert "c is not as it was when this masked run began" in agent.output
    assert not any((cluster.folder / name / "model.json").exists() for name in NAMES)

    write_sites(cluster.folder, NAMES, X, Y)
    coordinator.kill()
    cluster.again(coordinator)
    assert_pooled(cluster, {name: cluster.again(agent) for name, agent in agents.items()})
