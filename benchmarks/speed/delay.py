"""Four sites with a round trip of 40 ms between any two hosts, over TLS: linked directly, and by a relay.

It needs root, and Debian's iproute2, vde-switch and vde-wirefilter.
"""

import subprocess
import sys
from pathlib import Path
from statistics import median

from benchmarks import markdown
from benchmarks.speed.sites import draw, scratch, write_csv
from harness.cluster import DNADMM, Cluster, dnadmm, wait_until, write_study
from harness.hosts import Hosts

NAMES = ["north", "east", "south", "west"]
REPEATS = 3
LINK_MS = 10  # each way on each host's link, and a round trip crosses two links twice
STUDY = {"agents": NAMES, "topology": "ring", "target": "y", "loss": "logistic", "l1": 0.01}

# A closed port answers a connection attempt after exactly one round trip.
PING = """
import socket, statistics, sys, time
def once():
    began = time.perf_counter()
    socket.socket().connect_ex((sys.argv[1], 9))
    return time.perf_counter() - began
print(statistics.median(once() for _ in range(21)))
"""


def slow_down(hosts: Hosts, cluster: Cluster, at: int) -> None:
    """Put a delay line between the bridge and the port of the host with the number `at`."""
    near = f"near{at}"  # the tap device at the host's end of the line
    far = f"far{at}"  # and that at the bridge's end
    socket = cluster.folder / f"switch{at}"
    hosts.ip("hub", f"link add side{at} up type bridge", f"link set port{at} master side{at}")
    hosts.ip("hub", f"tuntap add {near} mode tap", f"link set {near} up master side{at}")
    hosts.ip("hub", f"tuntap add {far} mode tap", f"link set {far} up master bridge0")
    switch = ["vde_switch", "--hub", "--tap", near, "--sock", socket]
    cluster.start([*hosts.on("hub"), *switch], stdin=subprocess.PIPE)  # both tools exit when stdin ends
    wait_until((socket / "ctl").exists, lambda: f"the switch: {cluster.processes[-1].output}", seconds=10)
    delay = ["wirefilter", "-v", f"{socket}:tap://{far}", "-d", LINK_MS]
    cluster.start([*hosts.on("hub"), *delay], stdin=subprocess.PIPE)


def round_trip_seconds(hosts: Hosts, name: str, other: str) -> float:
    """Measure the median round trip between two hosts."""
    ping = [sys.executable, "-c", PING, hosts.address(other)]
    done = subprocess.run([*hosts.on(name), *ping], capture_output=True, check=True, timeout=60)
    return float(done.stdout)


def measure_once(folder: Path, relayed: bool) -> tuple[float, int, float]:
    """Run the study. Return the round trip of one leg in seconds, the rounds, and the seconds of the solve.

    A leg joins two sites, or a site and the relay. A relayed frame crosses two legs.
    """
    with Hosts([*NAMES, "relay", "organiser"]) as hosts, Cluster(folder) as cluster:
        for at, name in enumerate(NAMES):
            slow_down(hosts, cluster, at)
            write_csv(folder / f"{name}.csv", *draw(2_000, 20, "logistic", at))
        certs = folder / "certs"
        study = dict(STUDY)
        if relayed:
            study["relay"] = f"{hosts.address('relay')}:7100"
        dnadmm("certs", "create", write_study(folder / "study.toml", **study), "--out", certs)
        if relayed:
            slow_down(hosts, cluster, len(NAMES))
            relay = [*DNADMM, "relay", "--listen", "0.0.0.0:7100", "--tls", certs / "relay"]
            cluster.start([*hosts.on("relay"), *relay]).says("listens on")
        round_trip = round_trip_seconds(hosts, NAMES[0], "relay" if relayed else NAMES[1])

        cluster.address = f"{hosts.address('organiser')}:7000"
        cluster.coordinator("--tls", certs / "coordinator", prefix=hosts.on("organiser"), **study)
        reach = ["--outbound-only"] if relayed else ["--listen", "0.0.0.0:7001"]
        agents = [cluster.agent(name, *reach, "--tls", certs / name, prefix=hosts.on(name)) for name in NAMES]
        if any(agent.status() for agent in agents):
            raise SystemExit(agents[0].output)
        models = [cluster.model(name) for name in NAMES]
    return round_trip, models[0]["rounds"], max(model["solve_seconds"] for model in models)


def measure_row(relayed: bool) -> list[str]:
    """Repeat the run, and return the medians as a row of the table."""
    results = []
    for _ in range(REPEATS):
        with scratch() as folder:
            results.append(measure_once(folder, relayed))
    round_trip, rounds, seconds = map(median, zip(*results, strict=True))
    legs = 2 if relayed else 1
    one_way = round_trip / 2 * legs
    return [
        "Through the relay" if relayed else "Direct",
        f"{1e3 * round_trip:.1f} ms",
        f"{rounds}",
        f"{seconds:.2f} s",
        f"{seconds / (rounds * one_way):.2f}×",
    ]


def main() -> None:
    heading = ["Links", "Measured round trip of a leg", "Rounds", "Solve", "Over rounds × one-way delay"]
    print(markdown.table(heading, [measure_row(relayed) for relayed in (False, True)]))


if __name__ == "__main__":
    main()
