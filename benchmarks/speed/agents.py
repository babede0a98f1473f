"""Rounds against the number of agents on the `auto` topology: one data set, cut ever finer."""

import numpy as np

from benchmarks import markdown
from benchmarks.speed.sites import draw, run, scratch, write_csv
from dnadmm.protocol import graphs
from harness.sites import lasso, slopes

ROWS, COLUMNS, L1 = 50_000, 20, 0.01
RUNS = [(4, False), (10, False), (30, False), (100, False), (300, True), (1000, True)]  # True: in process


def main() -> None:
    x, y = (part.round(5) for part in draw(ROWS, COLUMNS, "squared"))
    order, (best, _) = np.argsort(x[:, 0]), lasso(x, y, L1)  # sorted, so that the sites differ
    table = []
    with scratch() as folder:
        write_csv(folder / "all.csv", x[order], y[order])
        for agents, in_process in RUNS:
            options = ["--target", "y", "--l1", L1, "--agents", agents, *["--in-process"] * in_process]
            model, seconds = run(folder / "all.csv", *options)
            degree = max(degree for _, degree in graphs.build("auto", list(map(str, range(agents)))).degree)
            error = np.linalg.norm(slopes(model) - best) / np.linalg.norm(best)
            label = f"{agents:,} {'simulated' if in_process else 'processes'}"
            table.append(
                [
                    label,
                    model["status"],
                    f"{model['rounds']}",
                    f"{degree}",
                    f"{error:.0e}",
                    f"{seconds:.1f} s",
                ]
            )
    header = ["Agents", "Status", "Rounds", "Most messages per agent per round", "Error", "Launch to exit"]
    print(markdown.table(header, table))


if __name__ == "__main__":
    main()
