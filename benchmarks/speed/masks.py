"""What masks cost: a masked run beside one that shares curvature, with a process for each agent."""

from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import markdown
from benchmarks.speed.sites import draw, run, scratch, write_csv

ROWS = 30_000
COLUMNS = 20
REPEATS = 3
AGENTS = (4, 30)
MODES = ("--share-curvature", "--masked")


def measure_row(file: Path, loss: str, agents: int) -> list[str]:
    """Run the two modes by turns, and return a row with their median times and the ratio of those."""
    study = [file, "--target", "y", "--loss", loss, "--agents", agents]
    models: dict[str, list[dict[str, Any]]] = {mode: [] for mode in MODES}
    for _ in range(REPEATS):
        for mode in MODES:
            model, _seconds = run(*study, mode)
            models[mode].append(model)
    seconds = {mode: median(model["solve_seconds"] for model in models[mode]) for mode in MODES}
    cells = [f"{seconds[mode]:.2f} s, {models[mode][0]['rounds']} rounds" for mode in MODES]
    ratio = seconds["--masked"] / seconds["--share-curvature"]
    return [f"{agents} agents, {loss}", *cells, f"{ratio:.2f}×"]


def main() -> None:
    table = []
    with scratch() as folder:
        file = folder / "all.csv"
        for loss in ("squared", "logistic"):
            write_csv(file, *draw(ROWS, COLUMNS, loss))
            table += [measure_row(file, loss, agents) for agents in AGENTS]
    print(markdown.table(["Solve time", "Shared curvature", "Masked", "Ratio"], table))


if __name__ == "__main__":
    main()
