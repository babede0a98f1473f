"""The command of a Job's pod, run on this machine, against the Job's own rules for a failed pod."""

import signal

import pytest
import yaml

from harness.cluster import Cluster
from tests.release import pooled, public
from tests.release.test_deployments import of_kubernetes, on_this_machine

pytestmark = pytest.mark.slow

SITES = public.SITES[:2]
STUDY = {"agents": list(SITES), "target": "score", "features": pooled.NUMBERS, "l1": 0.1}


@pytest.fixture
def job(deploy, tmp_path):
    """Starts the study. Gives the cluster, the first agent's pod, and the statuses that fail its Job."""

    def start(**options):
        deploy("kubernetes", *(f"claim:tables/{site}.csv" for site in SITES), "--image=x", **STUDY | options)
        *_, manifest = yaml.safe_load_all((tmp_path / "deployment/agent-north.yaml").read_text())
        (container,), ports = manifest["spec"]["template"]["spec"]["containers"], {}
        for each in of_kubernetes(tmp_path / "deployment"):
            command = container["command"] + container["args"] if each.host == "agent-north" else each.command
            cluster.start(on_this_machine(command, each, ports))
        (rule,) = (
            rule for rule in manifest["spec"]["podFailurePolicy"]["rules"] if rule["action"] == "FailJob"
        )
        return cluster, cluster.processes[1], rule["onExitCodes"]["values"]

    with Cluster(tmp_path) as cluster:
        yield start
        for process in cluster.processes:  # a kill would leave the supervisor's child behind
            process.signal(signal.SIGTERM)
            process.status()


def test_a_deleted_pod_does_not_fail_its_job_and_the_next_one_finishes(job, tmp_path):
    cluster, pod, verdicts = job(pace=0.2)
    cluster.processes[0].says("round ")
    pod.signal(signal.SIGTERM)
    assert pod.status() not in (0, *verdicts)
    assert [process.status() for process in (cluster.again(pod), cluster.processes[2])] == [0, 0]
    models = [public.read_json(path) for path in tmp_path.glob("deployment/out/agent-*/model.json")]
    pooled.assert_agreed(models, pooled.lasso(SITES, 0.1))


def test_a_run_that_is_out_of_rounds_still_does(job):
    _, pod, verdicts = job(max_rounds=6)
    assert (pod.status(), 3 in verdicts) == (3, True)
