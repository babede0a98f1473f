"""Cross-validated lasso paths on four agents over gRPC, beside `cv.glmnet` on the pooled rows.

The rows that name glmnet need `Rscript` and its package glmnet. Its threshold is 1e-12, since the default
stops early enough to choose another penalty.
"""

import argparse
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from benchmarks import markdown
from benchmarks.speed.sites import measure, run, scratch, write_csv
from dnadmm.base.arrays import Floats
from dnadmm.net.wire.codec import PEER_MESSAGES
from dnadmm.net.wire.messages import PeerMessage
from harness.sites import cut, simulator

AGENTS, FOLDS, PENALTIES, SIGNALS = 4, 5, 30, 20
MODES = {"default": [], "shared curvature": ["--share-curvature"], "masked": ["--masked"]}
GLMNET = """
suppressMessages(library(glmnet))
table <- as.matrix(read.csv("{file}"))
x <- table[, colnames(table) != "y"]
if (mean(x != 0) < 0.1) x <- as(x, "CsparseMatrix")
folds <- rep_len(seq_len({folds}), nrow(x))
took <- system.time(cv.glmnet(x, table[, "y"], family = "{family}", foldid = folds, nlambda = {penalties},
                              lambda.min.ratio = {ratio}, thresh = 1e-12, maxit = 1e7))
cat(took[["elapsed"]])
"""

Table: TypeAlias = tuple[Floats, Floats]
Lines: TypeAlias = Iterator[tuple[str, str]]  # what was measured, and the figure


def drawn(rows: int, columns: int, loss: str, correlation: float = 0.5, filled: float = 1.0) -> Table:
    """Adjacent columns have this correlation, a few of them matter, and this share of cells is not zero."""
    rng = np.random.default_rng([rows, columns])
    x = rng.normal(size=(columns, rows))
    for at in range(1, columns):
        x[at] = correlation * x[at - 1] + (1 - correlation**2) ** 0.5 * x[at]
    x *= rng.random(x.shape) < filled
    eta = rng.normal(0, 0.5 / filled**0.5, SIGNALS) @ x[rng.permutation(columns)[:SIGNALS]]
    return x.T, eta + rng.normal(size=rows) if loss == "squared" else 1.0 * (eta > rng.logistic(size=rows))


def spambase(file: Path) -> Table:
    table = np.loadtxt(file, delimiter=",")
    np.random.default_rng(1).shuffle(table)
    return table[:, :-1], table[:, -1]


def path_options(loss: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """A wide table's path ends sooner, as glmnet's does by default."""
    return {
        "loss": loss,
        "l1": "auto",
        "standardize": True,
        "path_ratio": 0.01 if shape[0] < shape[1] else 0.001,
    }


def race(table: Callable[[], Table], loss: str) -> Lines:
    (x, y), seconds = table(), {}
    ratio, family = path_options(loss, x.shape)["path_ratio"], "gaussian" if loss == "squared" else "binomial"
    with scratch() as folder:
        write_csv(file := folder / "all.csv", x, y)
        script = GLMNET.format(file=file, family=family, folds=FOLDS, penalties=PENALTIES, ratio=ratio)
        (folder / "glmnet.R").write_text(script)
        glmnet = float(subprocess.check_output(["Rscript", folder / "glmnet.R"]))
        yield "glmnet", f"{glmnet:.1f} s"
        study = ["--target", "y", "--loss", loss, "--l1", "auto", "--standardize", "--path-ratio", ratio]
        for mode, flags in MODES.items():
            model, _ = run(file, *study, "--agents", AGENTS, *flags)
            seconds[mode] = model["solve_seconds"]
            yield mode, f"{_outcome(model)}, {seconds[mode] / glmnet:.2f}× glmnet"
    yield "masked over shared curvature", f"{seconds['masked'] / seconds['shared curvature']:.2f}×"


def traffic(table: Callable[[], Table], loss: str) -> Lines:
    """All frames between agents as they are encoded, in the simulator."""
    x, y = table()
    network = simulator(cut(x, y, AGENTS), share_curvature=True, **path_options(loss, x.shape))
    sent, model = 0, None
    while not model:
        frames = (frame for agent in network.agents.values() for frame in agent.frames.values())
        sent += sum(len(PEER_MESSAGES.encode(PeerMessage("", frame))) for frame in frames)
        model = network.step()
    yield "shared curvature", f"{sent / 1e6:.1f} MB in {model.rounds} rounds"


def widths() -> Lines:
    seconds = []
    for columns in (2_000, 20_000):
        (x, y), names = drawn(400, columns, "squared"), [f"site{at}" for at in range(AGENTS)]
        with scratch() as folder:
            for at, name in enumerate(names):
                write_csv(folder / f"{name}.csv", x[at::AGENTS], y[at::AGENTS])
            found = measure(folder, names, target="y", masked=True, **path_options("squared", x.shape))
        seconds.append(found.model["solve_seconds"])
        yield f"masked, 400 × {columns:,}", f"{_outcome(found.model)}, {found.peak_mib:.0f} MiB a site"
    yield "ten times the columns", f"{seconds[1] / seconds[0]:.1f}× the time"


def ridge() -> Lines:
    """In the simulator, so that reading so wide a file is not timed."""
    sites, began = cut(*drawn(40, 99_999, "squared"), AGENTS), time.perf_counter()
    model = simulator(sites, l2=1.0).run().timed(time.perf_counter() - began)
    yield "40 × 99,999 with --l2 1", _outcome(model.model_dump(mode="json"))


def _outcome(model: dict[str, Any]) -> str:
    return f"{model['status']} in {model['solve_seconds']:.1f} s and {model['rounds']} rounds"


def main(arguments: Sequence[str] | None = None) -> None:
    def spam() -> Table:
        return spambase(options.spambase)

    rows: dict[str, Callable[[], Lines]] = {
        "spambase": partial(race, spam, "logistic"),
        "tall": partial(race, partial(drawn, 20_000, 200, "logistic"), "logistic"),
        "wide": partial(race, partial(drawn, 400, 2_000, "squared"), "squared"),
        "correlated": partial(race, partial(drawn, 2_000, 100, "logistic", correlation=0.98), "logistic"),
        "sparse": partial(race, partial(drawn, 10_000, 500, "squared", filled=0.02), "squared"),
        "bytes": partial(traffic, spam, "logistic"),
        "widths": widths,
        "ridge": ridge,
    }
    parser = argparse.ArgumentParser("python -m benchmarks.speed.paths", description=__doc__)
    parser.add_argument("--spambase", type=Path, metavar="FILE", help="UCI's spambase.data")
    parser.add_argument("--only", nargs="+", choices=rows, default=list(rows), help="run just these rows")
    options = parser.parse_args(arguments)
    if {"spambase", "bytes"} & set(options.only) and not (options.spambase and options.spambase.is_file()):
        parser.error("the rows spambase and bytes need --spambase FILE")
    print(markdown.table(["Row", "Measure", "Figure"], []))
    for name in options.only:
        for what, figure in rows[name]():
            print(f"| {name} | {what} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
