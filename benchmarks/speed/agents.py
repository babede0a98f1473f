"""Rounds against the number of agents on the `auto` topology: one data set, cut ever finer."""

from pathlib import Path

import numpy as np

from benchmarks import markdown
from benchmarks.speed.sites import draw, run, scratch, write_csv
from dnadmm.base.arrays import Floats
from dnadmm.protocol import graphs
from harness.sites import lasso, slopes

ROWS = 50_000
COLUMNS = 20
L1 = 0.01
REAL_AGENTS = (4, 10, 30, 100)  # with a process each
SIMULATED_AGENTS = (300, 1000)  # all in one process


def measure_row(file: Path, optimum: Floats, agents: int, in_process: bool) -> list[str]:
    """Cut the file among this many agents, fit the lasso, and return a row of the table."""
    options = ["--target", "y", "--l1", L1, "--agents", agents]
    if in_process:
        options.append("--in-process")
    model, seconds = run(file, *options)
    network = graphs.build("auto", [str(at) for at in range(agents)])
    most_neighbours = max(degree for _, degree in network.degree)
    error = np.linalg.norm(slopes(model) - optimum) / np.linalg.norm(optimum)
    return [
        f"{agents:,} {'simulated' if in_process else 'processes'}",
        model["status"],
        f"{model['rounds']}",
        f"{most_neighbours}",
        f"{error:.0e}",
        f"{seconds:.1f} s",
    ]


def main() -> None:
    x, y = (part.round(5) for part in draw(ROWS, COLUMNS, "squared"))  # as the file will have them
    optimum, _ = lasso(x, y, L1)
    order = np.argsort(x[:, 0])  # sorted, so that the sites differ
    with scratch() as folder:
        file = folder / "all.csv"
        write_csv(file, x[order], y[order])
        table = [measure_row(file, optimum, agents, in_process=False) for agents in REAL_AGENTS]
        table += [measure_row(file, optimum, agents, in_process=True) for agents in SIMULATED_AGENTS]
    header = ["Agents", "Status", "Rounds", "Most messages per agent per round", "Error", "Launch to exit"]
    print(markdown.table(header, table))


if __name__ == "__main__":
    main()
