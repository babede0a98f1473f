import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from dnadmm.base.errors import InputError
from dnadmm_cli.deploy.services import Service

OUT = Path("deployment")
NAMES = ["north", "St._Märy" + "x" * 55]
TABLES = ["claim:north-data/2026/a: $(b).csv", "node:worker-1.example/srv/my data/1e3"]
HOSTS = [Service(name).host for name in ("coordinator", *NAMES)]
STUDY = {"agents": NAMES, "relay": "relay.example:7100"}


@pytest.fixture
def kustomization(deploy):
    deploy("kubernetes", *TABLES, "--image", "registry.example/dn-admm:1", "--namespace", "t", **STUDY)
    return yaml.safe_load((OUT / "kustomization.yaml").read_text())


@pytest.fixture
def manifests(kustomization):
    found = [
        each for file in kustomization["resources"] for each in yaml.safe_load_all((OUT / file).read_text())
    ]
    by_name = {(each["kind"], each["metadata"]["name"]): each["spec"] for each in found}
    assert len(by_name) == len(found)
    return by_name


def pod(manifests, host):
    return manifests["Job" if host.startswith("agent-") else "Deployment", host]["template"]


def test_the_manifests_are_valid(kustomization):
    program = Path(sys.executable).with_name("kubernetes-validate")
    files = [OUT / file for file in kustomization["resources"]]
    done = subprocess.run([program, "--strict", *files], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "WARN" not in done.stdout + done.stderr  # of a kind that it could not check


def test_names_are_dns_labels_which_no_schema_checks(manifests):
    for kind, name in manifests:
        assert kind == "PersistentVolume" or re.fullmatch(r"[a-z]([a-z0-9-]{0,61}[a-z0-9])?", name)


def test_no_secret_is_outside_certs_and_the_ca_key_stays_at_home(kustomization):
    token = (OUT / "certs/coordinator/token").read_text().strip()
    for file in (*OUT.glob("*.yaml"), *OUT.glob("study/*")):
        assert not re.search(f"PRIVATE KEY|kind: Secret|ca-key|{token}", file.read_text())
    for secret in kustomization["secretGenerator"]:
        assert {Path(file).parent.name for file in secret["files"]} == {secret["name"]}
        assert all((OUT / file).is_file() for file in secret["files"])


def test_every_reference_resolves(kustomization, manifests):
    assert [secret["name"] for secret in kustomization["secretGenerator"]] == [*HOSTS, "relay"]
    for host in (*HOSTS, "relay"):
        template = pod(manifests, host)
        labels, volumes = template["metadata"]["labels"], {v["name"]: v for v in template["spec"]["volumes"]}
        assert manifests["Service", host]["selector"] == labels
        assert manifests["NetworkPolicy", "dn-admm"]["podSelector"]["matchLabels"].items() < labels.items()
        assert {mount["name"] for mount in template["spec"]["containers"][0]["volumeMounts"]} == set(volumes)
        assert volumes["tls"]["secret"]["secretName"] == host
        if host == "relay":
            assert set(volumes) == {"study", "tls", "tmp"}
        else:
            assert (
                "PersistentVolumeClaim",
                volumes["out"]["persistentVolumeClaim"]["claimName"],
            ) in manifests
    study = pod(manifests, "coordinator")["spec"]["volumes"][0]["configMap"]["name"]
    assert kustomization["configMapGenerator"] == [{"name": study, "files": ["study/study.toml"]}]


def test_an_agent_sees_one_file_where_it_lies(manifests):
    def table(host):
        spec = pod(manifests, host)["spec"]
        claim, mount = spec["volumes"][0]["persistentVolumeClaim"], spec["containers"][0]["volumeMounts"][0]
        assert claim["readOnly"]
        assert mount["readOnly"]
        return claim["claimName"], mount["subPath"]

    assert table(HOSTS[1]) == ("north-data", "2026/a: $(b).csv")
    claim, path = table(HOSTS[2])
    volume = manifests["PersistentVolume", manifests["PersistentVolumeClaim", claim]["volumeName"]]
    assert (volume["local"]["path"], path) == ("/srv/my data", "1e3")
    assert volume["claimRef"] == {"namespace": "t", "name": claim}
    assert volume["persistentVolumeReclaimPolicy"] == "Retain"
    assert "worker-1.example" in str(volume["nodeAffinity"])


def test_a_verdict_ends_a_job_but_an_eviction_does_not(manifests):
    eviction, verdict = manifests["Job", "agent-north"]["podFailurePolicy"]["rules"]
    assert (eviction["action"], verdict["action"]) == ("Ignore", "FailJob")
    assert verdict["onExitCodes"]["values"] == [2, 3, 4]
    assert pod(manifests, "agent-north")["spec"]["restartPolicy"] == "Never"  # which that policy requires


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["south.csv"], "should be claim:NAME/PATH or node:NAME/PATH"),
        (["claim:South/s.csv"], "in lower case"),
        (["node:a/srv/"], "should be claim"),
        (["claim:a/../s.csv"], "without '..'"),
        (["claim:a//n.csv"], "given twice"),
        ([], "needs as many tables"),
        (["claim:b/s.csv", "--namespace", "A.b"], "cannot name a namespace"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(deploy, arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        deploy("kubernetes", "claim:a/n.csv", *arguments, "--image", "dn-admm:1")
    assert not OUT.exists()
