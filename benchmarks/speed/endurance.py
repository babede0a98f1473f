"""Resident memory over 100,000 rounds of real processes, with checks, metrics and checkpoints running."""

import time

from benchmarks import markdown
from benchmarks.speed.sites import draw, growth_row, memory_mib, scratch, write_csv
from harness.cluster import Cluster

NAMES = ["north", "middle", "south"]
MARKS = (10_000, 50_000, 100_000)  # the rounds at which memory is read
STUDY = {"agents": NAMES, "topology": "path", "target": "y", "l1": 0.01, "tol": 1e-300, "max_rounds": 110_000}


def latest_round(cluster: Cluster) -> int:
    """Return the latest round that the coordinator has stored, or 0 if there is none."""
    board = cluster.board()
    if not board:
        return 0
    return max((progress["round"] for progress in board["history"]), default=0)


def main() -> None:
    with scratch() as folder, Cluster(folder) as cluster:
        processes = {"coordinator": cluster.coordinator(**STUDY)}
        for at, name in enumerate(NAMES):
            write_csv(folder / f"{name}.csv", *draw(500, 10, "squared", at))
            processes[name] = cluster.agent(name)
        readings: dict[str, list[float]] = {name: [] for name in processes}
        for mark in MARKS:
            while latest_round(cluster) < mark:
                if any(process.popen.poll() is not None for process in processes.values()):
                    raise SystemExit(processes["north"].output)
                time.sleep(1)
            for name, process in processes.items():
                readings[name].append(memory_mib(process.popen.pid, "VmRSS"))
    rows = [growth_row(name, series) for name, series in readings.items()]
    print(markdown.table(["At round", *(f"{mark:,}" for mark in MARKS), "Ratio"], rows))


if __name__ == "__main__":
    main()
