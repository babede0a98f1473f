"""Resident memory over 100,000 rounds of real processes, with checks, metrics and checkpoints running."""

import time

from benchmarks import markdown
from benchmarks.speed.sites import draw, memory_mib, scratch, write_csv
from harness.cluster import Cluster

NAMES, MARKS = ["north", "middle", "south"], (10_000, 50_000, 100_000)
STUDY = {"agents": NAMES, "topology": "path", "target": "y", "l1": 0.01, "tol": 1e-300, "max_rounds": 110_000}


def main() -> None:
    with scratch() as folder, Cluster(folder) as cluster:
        processes = {"coordinator": cluster.coordinator(**STUDY)}
        for at, name in enumerate(NAMES):
            write_csv(folder / f"{name}.csv", *draw(500, 10, "squared", at))
            processes[name] = cluster.agent(name)
        readings = []
        for mark in MARKS:
            while (
                not (board := cluster.board())
                or max((p["round"] for p in board["history"]), default=0) < mark
            ):
                if any(process.popen.poll() is not None for process in processes.values()):
                    raise SystemExit(processes["north"].output)
                time.sleep(1)
            readings.append([memory_mib(process.popen.pid, "VmRSS") for process in processes.values()])
    rows = [
        [name, *(f"{mib:.1f} MiB" for mib in series), f"{series[-1] / series[0]:.3f}×"]
        for name, *series in zip(processes, *readings, strict=True)
    ]
    print(markdown.table(["At round", *(f"{mark:,}" for mark in MARKS), "Ratio"], rows))


if __name__ == "__main__":
    main()
