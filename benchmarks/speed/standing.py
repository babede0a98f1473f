"""Standing sites: a small study with warm sites beside `dnadmm run`, and memory over many studies."""

import argparse
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from statistics import median
from typing import Any

import psutil

import dnadmm
from benchmarks import markdown
from benchmarks.speed.sites import draw, growth_row, run, scratch, write_csv
from harness.standing import TABLE, Standing

SITES = ["north", "south", "east"]
ROWS = 300
COLUMNS = 8
REPEATS = 9
FORMULA = "y ~ " + " + ".join(f"x{at}" for at in range(COLUMNS))
SETUPS = {"Loopback": {}, "TLS": {"tls": True}, "TLS, through the relay": {"tls": True, "relayed": True}}


@contextmanager
def consortium(**setup: bool) -> Iterator[Standing]:
    """Yield a running consortium on drawn data. `setup` is one of `SETUPS`."""
    with scratch() as folder:
        for at, name in enumerate(SITES):
            write_csv(folder / f"{name}.csv", *draw(ROWS, COLUMNS, "logistic", at))
        with Standing(folder, SITES, ["y", *(f"x{at}" for at in range(COLUMNS))], **setup) as standing:
            yield standing.up()


def time_fit(standing: Standing, **options: Any) -> float:
    """Fit the model as an analyst would, and return the seconds from the call to the fitted model."""
    identity = {"tls": standing.folder / "certs" / "ana"} if standing.tls else {"name": "ana"}
    connection = dnadmm.connect(standing.address, **identity)
    began = time.perf_counter()
    model = connection.fit(table=TABLE, formula=FORMULA, loss="logistic", **options)
    seconds = time.perf_counter() - began
    if model.model_["status"] != "converged":
        raise SystemExit(model.model_["reason"])
    return seconds


def speed_table() -> str:
    """Time standing sites and `dnadmm run` by turns. `run` has no TLS, relay, audit log or checkpoints."""
    rows = []
    for title, setup in SETUPS.items():
        with consortium(**setup) as standing:
            files = [standing.folder / f"{name}.csv" for name in SITES]
            study = [*files, "--formula", FORMULA, "--loss", "logistic", "--masked"]
            time_fit(standing)  # to warm the sites
            turns = []
            for _ in range(REPEATS):
                fit_seconds = time_fit(standing)
                time.sleep(0.5)
                _model, run_seconds = run(*study)
                turns.append((fit_seconds, run_seconds))
        warm, cold = map(median, zip(*turns, strict=True))
        rows.append([title, f"{warm:.2f} s", f"{cold:.2f} s", f"{warm / cold:.2f}"])
    return markdown.table(["Standing sites", "`fit`", "`dnadmm run`", "Ratio"], rows)


def memory_table(marks: Sequence[int]) -> str:
    """Run study after study, no two alike, and read each member's memory after the numbers in `marks`.

    The memory is resident, and a site's includes that of its worker.
    """
    with consortium(tls=True, relayed=True) as standing:
        readings: dict[str, list[float]] = {name: [] for name in standing.running}
        processes_at_marks = []
        for number in range(1, marks[-1] + 1):
            penalty = "l2" if number % 2 else "l1"
            time_fit(standing, **{penalty: number * 1e-5})
            if number in marks:
                time.sleep(1)
                processes = _processes_by_member(standing)
                processes_at_marks.append(processes)
                for name, own in processes.items():
                    readings[name].append(sum(process.memory_info().rss for process in own) / 2**20)
    rows = [growth_row(name, series) for name, series in readings.items()]
    table = markdown.table(["After studies", *map(str, marks), "Ratio"], rows)
    replaced = processes_at_marks[0] != processes_at_marks[-1]
    return f"{table}\n\n{'A' if replaced else 'No'} worker process was replaced meanwhile."


def _processes_by_member(standing: Standing) -> dict[str, list[psutil.Process]]:
    """Return each member's own process, followed by its children."""
    processes = {}
    for name, member in standing.running.items():
        parent = psutil.Process(member.popen.pid)
        processes[name] = [parent, *parent.children()]
    return processes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "memory"])
    parser.add_argument(
        "--studies", type=int, default=500, help="memory is read after a tenth, and after all"
    )
    arguments = parser.parse_args()
    if arguments.only != "memory":
        print(speed_table(), end="\n\n")
    if arguments.only != "speed":
        print(memory_table([arguments.studies // 10, arguments.studies]))


if __name__ == "__main__":
    main()
