"""Today's generated commands, run on this machine as those of the release's folders are."""

import pytest

from harness.cluster import Cluster, free_port
from tests.release import pooled, public
from tests.release.test_deployments import of_compose, of_kubernetes, on_this_machine
from tests.release.versions import STORED, succeed
from tests.services.sites import entries

SITES = public.SITES[:3]
TABLES = {
    "compose": [str(STORED / "data" / f"{site}.csv") for site in SITES],
    "kubernetes": [f"claim:tables/{site}.csv" for site in SITES],
}


@pytest.mark.slow
@pytest.mark.parametrize(("platform", "read"), [("compose", of_compose), ("kubernetes", of_kubernetes)])
def test_a_masked_study_runs_through_its_relay_and_every_agent_pins_it(deploy, tmp_path, platform, read):
    study = {"agents": list(SITES), "target": "score", "features": pooled.NUMBERS, "l1": 0.1, "masked": True}
    deploy(platform, *TABLES[platform], "--image=dn-admm", relay="relay.example:7100", **study)
    _, *agents, relay = containers = list(read(tmp_path / "deployment"))
    file, ports = tmp_path / "deployment/study/study.toml", {(relay.host, "7000"): (port := free_port())}
    file.write_text(file.read_text().replace('"relay:7000"', f'"127.0.0.1:{port}"'))
    with Cluster(tmp_path) as cluster:
        for each in containers:  # without Compose's supervisor, whose child would outlive the test
            given = each.command[3:] if platform == "compose" else each.command[1:]
            command = ["--outbound-only" if part.startswith("--advertise") else part for part in given]
            cluster.start(on_this_machine(["dnadmm", *command], each, ports))
        for process in cluster.processes[1:-1]:
            assert process.status() == 0, process.output
            assert "masked run: " in process.output
        assert "joined " in cluster.processes[-1].output
        succeed(*on_this_machine(relay.probe, relay, ports))
    outputs = [agent.mounts["/out"] for agent in agents]
    pooled.assert_agreed([public.read_json(out / "model.json") for out in outputs], pooled.lasso(SITES, 0.1))
    for started, offered, *_ in map(entries, outputs):
        assert started["limits"]["study"] == offered["fingerprint"]
