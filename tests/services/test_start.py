"""Starting by hand, in any order, and what can go wrong before the first round."""

import json
import shutil
import signal
import socket

import pytest

from harness import hosts as test_hosts
from harness.cluster import dnadmm, free_port, wait_until
from tests.services.study import NAMES, QUICK, after, assert_pooled, rows_of, start

pytestmark = pytest.mark.slow


def test_processes_start_in_any_order_and_say_whom_they_wait_for(cluster):
    agents = {"c": cluster.agent("c")}
    agents["c"].says(f"waiting for the coordinator at {cluster.address}")
    coordinator = cluster.coordinator(**QUICK)
    coordinator.says("waiting for a, b")
    agents["c"].says("waiting for a, b")
    agents |= {name: cluster.agent(name) for name in "ab"}
    assert [site["rows"] for site in assert_pooled(cluster, agents)["sites"]] == [100] * 3
    assert coordinator.status() == 0


def test_a_wrong_or_repeated_name_or_a_busy_port_is_refused_and_harms_nobody(cluster):
    cluster.coordinator(**QUICK)
    port = f"127.0.0.1:{free_port()}"
    agents = {"a": cluster.agent("a", "--listen", port)}
    agents["a"].says("waiting for b, c")
    refused = {
        "no agent called 'z'": cluster.agent("a", "--name", "z"),
        "'a' is already running": cluster.agent("a"),
        f"cannot listen on {port}: address already in use": cluster.agent("b", "--listen", port),
    }
    for message, agent in refused.items():
        assert (agent.status(), message in agent.output) == (2, True), agent.output
    assert_pooled(cluster, agents | {name: cluster.agent(name) for name in "bc"})


def test_a_sites_failure_reaches_the_others_without_its_data(cluster):
    file = cluster.folder / "b.csv"
    file.write_text(file.read_text().replace("\n", "\nMrs-Smith", 3).replace("\nMrs-Smith", "\n", 2))
    coordinator, early, culprit = cluster.coordinator(**QUICK), cluster.agent("a"), cluster.agent("b")
    assert (culprit.status(), "Mrs-Smith" in culprit.output, "line 4" in culprit.output) == (2, True, True)
    for other in (early, cluster.agent("c"), coordinator):
        assert other.status() == 4
        assert "b cannot take part" in other.output
        assert "Smith" not in other.output
        assert "b.csv" not in other.output
    assert "Smith" not in json.dumps(cluster.board())


def test_sites_that_ask_to_can_wait_for_one_whose_path_was_mistyped(cluster):
    coordinator = cluster.coordinator(**QUICK)
    patient, hasty = cluster.agent("a", "--keep-waiting"), cluster.agent("c")
    for agent in (patient, hasty):
        agent.says("waiting for b")
    assert (cluster.agent("b", "--data", "nowhere.csv").status(), hasty.status()) == (2, 4)
    patient.says("b cannot take part: its data file does not exist. This agent keeps waiting")
    wait_until(lambda: not cluster.board()["ending"], "a new run")
    assert_pooled(cluster, {"a": patient} | {name: cluster.agent(name) for name in "bc"})
    assert coordinator.status() == 0


def test_a_study_that_may_continue_starts_without_a_site_that_never_comes(cluster):
    coordinator = cluster.coordinator("--peer-timeout", "2", **QUICK, on_loss="continue", min_agents=2)
    model = assert_pooled(cluster, {name: cluster.agent(name) for name in "ac"}, *rows_of("a", "c"))
    assert "leaves out b" in model["notes"][0]
    assert (coordinator.status(), "b did not come" in coordinator.output) == (0, True)


@pytest.mark.parametrize(
    ("options", "study", "reason"),
    [
        (["--min-rows", "101"], {}, "fewer complete rows than its own --min-rows"),
        (["--min-rows", "21"], {"l1": "auto"}, "fewer complete rows than its own --min-rows"),
        (["--no-share-curvature"], {"share_curvature": True}, "does not share curvature"),
        (["--max-levels", "99"], {"categorical": "x0"}, "more levels than its own --max-levels"),
        (["--data", "nowhere.csv"], {}, "its data file does not exist"),
    ],
)
def test_no_study_overrides_a_sites_own_limits(cluster, options, study, reason):
    coordinator = cluster.coordinator(**QUICK | study)
    coordinator.says("listens")
    assert cluster.agent("a", *options).status() == 2
    coordinator.says(reason)


def test_columns_that_do_not_match_stop_every_site_before_it_iterates(cluster):
    file = cluster.folder / "c.csv"
    file.write_text(file.read_text().replace("x7,", "seven,"))
    coordinator, agents = start(cluster, **QUICK)
    for process in (*agents.values(), coordinator):
        assert (process.status(), "c lacks column 'x7'" in process.output) == (2, True), process.output
    assert not cluster.board()["history"]


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_ipv6_host_names_and_an_agent_that_only_dials(cluster):
    cluster.address = f"[::1]:{free_port()}"
    cluster.coordinator(**QUICK)
    port = free_port()
    options = [["--outbound-only"], ["--listen", f"127.0.0.1:{port}", "--advertise", f"localhost:{port}"]]
    options.append(["--listen", "[::1]:0"])
    assert_pooled(
        cluster, {name: cluster.agent(name, *own) for name, own in zip(NAMES, options, strict=True)}
    )


@pytest.mark.skipif(not test_hosts.available(), reason="needs root, iproute2 and nftables")
def test_a_name_in_the_hosts_file_needs_no_dns_server(cluster):
    (names := cluster.folder / "hosts").write_text("127.0.0.1 organiser.test\n")
    (servers := cluster.folder / "resolv.conf").write_text("nameserver 127.0.0.1\n")
    script = 'mount --bind "$0" /etc/hosts && mount --bind "$1" /etc/resolv.conf && shift && exec "$@"'
    with test_hosts.Hosts(["a"]) as hosts:
        hosts.filter("a", "th dport 53 drop")
        prefix = [*hosts.on("a"), "sh", "-c", script, names, servers]
        cluster.address = "organiser.test:7000"
        cluster.coordinator("--insecure", prefix=prefix, **QUICK | {"agents": ["a"]})
        assert cluster.agent("a", "--insecure", prefix=prefix).status() == 0


def test_both_services_answer_probes_log_json_and_stop_on_sigterm(cluster):
    address = f"127.0.0.1:{free_port()}"
    coordinator = cluster.coordinator("--log-format", "json", **QUICK)
    agent = cluster.agent("a", "--listen", address, "--log-format", "json")
    agent.says("waiting for b, c")
    for process, where in ((agent, address), (coordinator, cluster.address)):
        assert dnadmm("probe", where).stdout == "serving\n"
        process.signal(signal.SIGTERM)
        assert process.status() == 3
        assert {json.loads(line)["level"] for line in process.output.splitlines()} == {"info"}
    gone = dnadmm("probe", address)
    assert (gone.returncode, "nothing listens" in gone.stderr) == (4, True)


LATER_RELEASE = """
import dnadmm.study
class Study(dnadmm.study.Study):
    fused: float = 0.0
dnadmm.study.Study = Study
"""


def test_a_later_coordinators_new_option_matters_only_if_the_study_uses_it(cluster):
    later = after(LATER_RELEASE)
    coordinator = cluster.coordinator(prefix=later, **QUICK, fused=1.0)
    agent = cluster.agent("a")
    assert (agent.status(), "upgrade dn-admm here" in agent.output) == (2, True), agent.output
    coordinator.kill()
    shutil.rmtree(cluster.folder / "state")
    cluster.coordinator(prefix=later, **QUICK)
    assert_pooled(cluster, {name: cluster.agent(name) for name in NAMES})
