"""Ten times the rows: two agents with 50 columns each read a CSV file and fit a lasso."""

import time
from itertools import pairwise
from statistics import median

from benchmarks import markdown
from benchmarks.speed.sites import draw, measure, scratch, write_csv
from harness.sites import dataset, simulator

NAMES = ["north", "south"]
COLUMNS = 50
SIZES = (100_000, 1_000_000)  # rows at each site
L1 = 0.002


def figures(rows: int, loss: str) -> tuple[float, float, float]:
    """Return the seconds from launch to exit, the peak MiB, and the simulator's median round in ms."""
    sites = [draw(rows, COLUMNS, loss, at) for at in range(len(NAMES))]
    with scratch() as folder:
        for name, site in zip(NAMES, sites, strict=True):
            write_csv(folder / f"{name}.csv", *site)
        measured = measure(folder, NAMES, target="y", loss=loss, l1=L1)
    network = simulator([dataset(*site) for site in sites], loss=loss, l1=L1)
    times = [time.perf_counter()]
    while not network.step():
        times.append(time.perf_counter())
    round_seconds = median(end - start for start, end in pairwise(times))
    return measured.seconds, measured.peak_mib, 1e3 * round_seconds


def main() -> None:
    table = []
    for loss in ("squared", "logistic"):
        few, many = (figures(rows, loss) for rows in SIZES)
        labels = "launch to exit, s", "an agent's peak memory, MiB", "median round, ms"
        for label, small, large in zip(labels, few, many, strict=True):
            table.append([f"{loss}: {label}", f"{small:,.1f}", f"{large:,.1f}", f"{large / small:.1f}×"])
    print(markdown.table(["Rows per site", *(f"{rows:,}" for rows in SIZES), "Ratio"], table))


if __name__ == "__main__":
    main()
