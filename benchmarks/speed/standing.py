"""Standing sites: a small study with warm sites beside `dnadmm run`, and memory over many studies."""

import argparse
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import psutil

import dnadmm
from benchmarks import markdown
from benchmarks.speed.sites import draw, run, scratch, write_csv
from harness.standing import TABLE, Standing

SITES, ROWS, COLUMNS, REPEATS = ["north", "south", "east"], 300, 8, 9
FORMULA = "y ~ " + " + ".join(f"x{at}" for at in range(COLUMNS))
SETUPS = {"Loopback": {}, "TLS": {"tls": True}, "TLS, through the relay": {"tls": True, "relayed": True}}


@contextmanager
def consortium(**setup: bool) -> Iterator[Standing]:
    with scratch() as folder:
        for at, name in enumerate(SITES):
            write_csv(folder / f"{name}.csv", *draw(ROWS, COLUMNS, "logistic", at))
        with Standing(folder, SITES, ["y", *(f"x{at}" for at in range(COLUMNS))], **setup) as standing:
            yield standing.up()


def fit(standing: Standing, **options: object) -> float:
    """The seconds from the call to the fitted model."""
    known = {"tls": standing.folder / "certs" / "ana"} if standing.tls else {"name": "ana"}
    connection = dnadmm.connect(standing.address, **known)
    began = time.perf_counter()
    model = connection.fit(table=TABLE, **{"formula": FORMULA, "loss": "logistic"} | options)
    seconds = time.perf_counter() - began
    if model.model_["status"] != "converged":
        raise SystemExit(model.model_["reason"])
    return seconds


def speed() -> str:
    """The two take turns. `run` has neither TLS nor a relay, an audit log or checkpoints."""
    rows = []
    for title, setup in SETUPS.items():
        with consortium(**setup) as standing:
            files: list[Path] = [standing.folder / f"{name}.csv" for name in SITES]
            study = [*files, "--formula", FORMULA, "--loss", "logistic", "--masked"]
            fit(standing)
            turns = [(fit(standing), time.sleep(0.5) or run(*study)[1]) for _ in range(REPEATS)]
        warm, cold = map(median, zip(*turns, strict=True))
        rows.append([title, f"{warm:.2f} s", f"{cold:.2f} s", f"{warm / cold:.2f}"])
    return markdown.table(["Standing sites", "`fit`", "`dnadmm run`", "Ratio"], rows)


def memory(marks: Sequence[int]) -> str:
    """Resident, of a site together with its worker. No two studies are alike."""
    with consortium(tls=True, relayed=True) as standing:
        readings, families = [], []
        for number in range(1, marks[-1] + 1):
            fit(standing, **{("l1", "l2")[number % 2]: number * 1e-5})
            if number in marks:
                time.sleep(1)
                heads = [psutil.Process(process.popen.pid) for process in standing.running.values()]
                families.append([[head, *head.children()] for head in heads])
                readings.append([sum(each.memory_info().rss for each in own) / 2**20 for own in families[-1]])
    rows = [
        [name, *(f"{mib:.1f} MiB" for mib in series), f"{series[-1] / series[0]:.3f}×"]
        for name, *series in zip(standing.running, *readings, strict=True)
    ]
    table = markdown.table(["After studies", *map(str, marks), "Ratio"], rows)
    return f"{table}\n\n{'No' if families[0] == families[-1] else 'A'} worker process was replaced meanwhile."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "memory"])
    parser.add_argument(
        "--studies", type=int, default=500, help="memory is read after a tenth, and after all"
    )
    arguments = parser.parse_args()
    if arguments.only != "memory":
        print(speed(), end="\n\n")
    if arguments.only != "speed":
        print(memory([arguments.studies // 10, arguments.studies]))


if __name__ == "__main__":
    main()
