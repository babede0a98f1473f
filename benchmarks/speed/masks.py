"""What masks cost: a masked run beside one that shares curvature, with a process for each agent."""

from statistics import median

from benchmarks import markdown
from benchmarks.speed.sites import draw, run, scratch, write_csv

ROWS, COLUMNS, REPEATS = 30_000, 20, 3
MODES = ("--share-curvature", "--masked")


def main() -> None:
    table = []
    with scratch() as folder:
        for loss in ("squared", "logistic"):
            write_csv(folder / "all.csv", *draw(ROWS, COLUMNS, loss))
            for agents in (4, 30):
                study = [folder / "all.csv", "--target", "y", "--loss", loss, "--agents", agents]
                turns = [[run(*study, mode)[0] for mode in MODES] for _ in range(REPEATS)]
                seconds = [
                    median(model["solve_seconds"] for model in each) for each in zip(*turns, strict=True)
                ]
                cells = [f"{s:.2f} s, {m['rounds']} rounds" for s, m in zip(seconds, turns[0], strict=True)]
                table.append([f"{agents} agents, {loss}", *cells, f"{seconds[1] / seconds[0]:.2f}×"])
    print(markdown.table(["Solve time", "Shared curvature", "Masked", "Ratio"], table))


if __name__ == "__main__":
    main()
