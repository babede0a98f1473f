"""What `deploy` writes for a standing consortium. `tests/containers/test_standing.py` runs it."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from agent_service.standing.site_file import load_site
from dnadmm.base.errors import InputError
from dnadmm.net.consortium.members import load_consortium
from dnadmm.net.tls.bundle import Bundle
from dnadmm_cli.deploy.services import Service

OUT = Path("deployment")
NAMES = ["north", "south", "St._Märy" + "x" * 55]
NORTH, SOUTH, _ = SITES = [Service(name).host for name in NAMES]
OFFER = ["--table=heart.2026", '--columns=age,"a, {b} ""c""",num']
RELAY = {"relay": "relay.example:7100"}
CLAIMS = ["claim:north/n.csv", "claim:south/s.csv", "node:worker-1/srv/m.csv", "--image=dn-admm"]

both_ways = pytest.mark.parametrize("relay", [{}, RELAY], ids=["direct", "relayed"])


@pytest.fixture
def stand(deploy, tables):
    """Deploys the consortium, and returns what was printed."""

    def run(platform, *options, offer=OFFER, files=("n.csv", "s.csv", "m.csv"), **keys):
        places = tables(*files) if platform == "compose" else CLAIMS
        members = {"agents": NAMES, "analysts": ["ana", "Bén"]} | keys
        return deploy(platform, *places, *offer, *options, **members)

    return run


def compose_file():
    return yaml.safe_load((OUT / "docker-compose.yml").read_text())


def manifests(kind):
    found = [each for file in OUT.glob("*.yaml") for each in yaml.safe_load_all(file.read_text())]
    return {each["metadata"]["name"]: each["spec"] for each in found if each["kind"] == kind}


def site_file(host):
    return OUT / "sites" / host / "site.toml"


@both_ways
def test_a_site_offers_only_the_named_columns_to_masked_studies_that_it_approves(stand, relay):
    stand("compose", **relay)
    for name, host in zip(NAMES, SITES, strict=True):
        Path("here.toml").write_text(site_file(host).read_text().replace('"/tls"', f'"{OUT}/certs/{host}"'))
        site = load_site(Path("here.toml"))
        (offer,) = site.offers
        assert (site.settings.name, site.partners) == (name, set(NAMES) - {name})
        assert (list(site.tables), offer.columns) == (["heart.2026"], ("age", 'a, {b} "c"', "num"))
        assert (offer.analysts, offer.asks, offer.masked_only) == (("ana", "Bén"), True, True)
        assert site.settings.outbound_only == site.settings.listen.is_loopback == bool(relay)
        assert str(site.settings.advertise) == ("None" if relay else f"{host}:7000")
    copy = load_consortium(OUT / "study/consortium.toml")
    assert (list(copy.agents), copy.relay) == (NAMES, "relay:7000" if relay else None)


def test_each_analyst_gets_a_bundle_that_reaches_no_container(stand):
    printed = stand("compose") + stand("kubernetes", "--out=cluster")
    bundles = list(OUT.glob("certs/analyst-*"))
    assert sorted(map(Bundle.analyst_in, bundles)) == ["Bén", "ana"]
    assert all(str(bundle) in printed for bundle in bundles)
    for file in (OUT / "docker-compose.yml", *Path("cluster").glob("*.yaml")):
        assert "certs/analyst" not in file.read_text()


def test_an_edited_site_file_is_kept_while_everything_else_follows_the_consortium(stand, caplog):
    stand("compose")
    edited = site_file(NORTH).read_text().replace("# studies_per_day", "studies_per_day")
    site_file(NORTH).write_text(edited)
    stand("compose", "--approve=auto", analysts=["cy"])
    assert site_file(NORTH).read_text() == edited
    assert f"{site_file(NORTH)}: make any change of members or terms there too" in caplog.text
    (table,) = tomllib.loads(site_file(SOUTH).read_text())["tables"].values()
    assert (table["analysts"], table["approve"]) == (["cy"], "auto")


def test_a_new_analyst_makes_no_sites_container_anew(stand):
    stand("compose")
    before = compose_file()["services"]
    stand("compose", analysts=["ana", "cy"])
    assert [host for host, now in compose_file()["services"].items() if now != before[host]] == [
        "coordinator"
    ]


def test_files_named_after_the_sites_go_to_them_in_any_order(stand):
    printed = stand(
        "compose", files=["east.csv", "north.csv", "south.csv"], agents=["north", "south", "east"]
    )
    assert "north runs as agent-north and reads north.csv" in printed
    assert compose_file()["services"][NORTH]["volumes"][0]["source"].endswith("/north.csv")


def test_under_compose_a_site_restarts_is_not_probed_and_can_read_the_folder_of_its_file(stand):
    usual = os.umask(0o077)
    try:
        stand("compose", **RELAY)
    finally:
        os.umask(usual)
    services = compose_file()["services"]
    for host, service in services.items():
        assert (service["restart"], service["read_only"], service["cap_drop"]) == (
            "unless-stopped",
            True,
            ["ALL"],
        )
        assert ("healthcheck" in service) == (host not in SITES)
    mounts = {mount["target"]: (mount["source"], mount["read_only"]) for mount in services[NORTH]["volumes"]}
    assert mounts["/site"] == (f"./sites/{NORTH}", True)
    assert mounts["/out"] == (f"./out/{NORTH}", False)
    assert [path.stat().st_mode & 0o777 for path in (site_file(NORTH).parent, site_file(NORTH))] == [
        0o755,
        0o644,
    ]


@both_ways
def test_under_compose_sites_share_a_network_only_without_a_relay(stand, relay):
    stand("compose", **relay)
    document = compose_file()
    networks = {host: set(service["networks"]) for host, service in document["services"].items()}
    assert bool(networks[NORTH] & networks[SOUTH]) == (not relay)
    for host in SITES:
        assert all(document["networks"][name]["internal"] for name in networks[host])
        assert all(networks[host] <= networks[hub] for hub in ("coordinator", *relay))


def test_analysts_reach_the_coordinator_on_loopback_unless_told_otherwise(stand):
    stand("compose")
    assert compose_file()["services"]["coordinator"]["ports"][1] == "127.0.0.1:7000:7000"
    assert "--coordinator 127.0.0.1:443 " in stand("compose", "--listen=0.0.0.0:443", "--standing")
    dashboard, analysts = compose_file()["services"]["coordinator"]["ports"]
    assert (dashboard.startswith("127.0.0.1:"), analysts) == (True, "0.0.0.0:443:7000")


def test_the_files_fit_the_schemas_of_compose_and_kubernetes(stand):
    for out, relay in (("direct", {}), ("relayed", RELAY)):
        stand("compose", f"--out={out}", **relay)
        stand("kubernetes", f"--out={out}", **relay)
    resources = [file for file in Path().glob("*/*.yaml") if file.name != "kustomization.yaml"]
    schema = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    for command in (
        [*schema, *Path().glob("*/docker-compose.yml")],
        [Path(sys.executable).with_name("kubernetes-validate"), "--strict", *resources],
    ):
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "WARN" not in done.stdout + done.stderr


def test_in_a_cluster_nothing_is_doubled_and_an_edit_reaches_the_running_site(stand):
    stand("kubernetes", **RELAY)
    workloads = manifests("StatefulSet")
    assert (set(workloads), manifests("Job"), manifests("Deployment")) == (
        {*SITES, "coordinator", "relay"},
        {},
        {},
    )
    generated = yaml.safe_load((OUT / "kustomization.yaml").read_text())["configMapGenerator"]
    maps = {each["name"]: each for each in generated}
    for host, workload in workloads.items():
        pod = workload["template"]["spec"]
        (container,), volumes = pod["containers"], {volume["name"]: volume for volume in pod["volumes"]}
        mounts = {mount["mountPath"]: mount for mount in container["volumeMounts"]}
        assert len(host) <= 52  # a pod's label is this and a hash
        assert (workload["replicas"], pod["restartPolicy"]) == (1, "Always")
        assert workload["serviceName"] in manifests("Service")
        assert ("livenessProbe" in container) == ("readinessProbe" in container) == (host not in SITES)
        if host != "relay":
            assert volumes["out"]["persistentVolumeClaim"]["claimName"] in manifests("PersistentVolumeClaim")
        if host in SITES:
            source = maps[volumes[mounts["/site"]["name"]]["configMap"]["name"]]
            assert [OUT / file for file in source["files"]] == [site_file(host)]
            assert source["options"]["disableNameSuffixHash"]
            assert "subPath" not in mounts["/site"]
            assert container["env"] == [{"name": "DNADMM_SITE", "value": container["args"][-1]}]


def selects(selector, labels):
    among = all(labels.get(each["key"]) in each["values"] for each in selector.get("matchExpressions", ()))
    return among and selector["matchLabels"].items() <= labels.items()


def permits(direction, own, other, port):
    """By Kubernetes' rules: policies add up, and a rule that names no peer admits any."""
    peers = {"ingress": "from", "egress": "to"}[direction]
    policies = [each for each in manifests("NetworkPolicy").values() if selects(each["podSelector"], own)]
    return not any(direction.title() in each["policyTypes"] for each in policies) or any(
        port in [each["port"] for each in rule["ports"]]
        and (peers not in rule or any(selects(peer["podSelector"], other) for peer in rule[peers]))
        for policy in policies
        for rule in policy.get(direction, ())
    )


@both_ways
def test_in_a_cluster_outsiders_reach_only_the_coordinator_and_relayed_sites_only_dial_out(stand, relay):
    stand("kubernetes", **relay)
    pods = {host: each["template"]["metadata"]["labels"] for host, each in manifests("StatefulSet").items()}
    north, listening = pods[NORTH], {"coordinator", *(relay or SITES)}
    assert {host for host, pod in pods.items() if permits("egress", north, pod, 7000)} == listening
    assert {host for host, pod in pods.items() if permits("ingress", pod, north, 7000)} == listening
    assert {host for host, pod in pods.items() if permits("ingress", pod, {}, 7000)} == {"coordinator"}
    assert not permits("ingress", pods["coordinator"], {}, 8000)
    assert not permits("egress", north, {}, 7000)


@pytest.mark.parametrize(
    ("offer", "complaint"),
    [
        (["--table=heart"], "offers only what you name"),
        (["--columns=age"], "offers only what you name"),
        (["--table=../heart", "--columns=age"], "cannot name a table"),
        (["--table=heart", "--columns=,"], "offers only what you name"),
        ([*OFFER, "--approve=always"], "approve should be 'auto' or 'ask'"),
        ([*OFFER, "--listen=localhost:7000"], "should be an IP address and a port"),
        ([*OFFER, "--listen=127.0.0.1:0"], "should be an IP address and a port"),
        ([*OFFER, "n.csv"], "the consortium has 3 agents"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(stand, offer, complaint):
    with pytest.raises(InputError, match=complaint):
        stand("compose", offer=offer)
    assert not OUT.exists()


@pytest.mark.parametrize(
    ("option", "complaint"),
    [("--columns=x", "leave out --columns"), ("--standing", "unknown consortium key")],
)
def test_one_study_takes_no_option_of_a_consortium(deploy, tables, option, complaint):
    with pytest.raises(InputError, match=complaint):
        deploy("compose", *tables(), option)


def test_two_sites_are_told_that_they_cannot_mask(stand, caplog):
    stand("compose", files=["n.csv", "s.csv"], agents=NAMES[:2])
    assert "require_masked = false" in caplog.text
