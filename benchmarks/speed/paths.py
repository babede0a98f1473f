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
from benchmarks.speed.sites import draw_target, measure, run, scratch, write_csv
from dnadmm.base.arrays import Floats
from dnadmm.net.wire.codec import PEER_MESSAGES
from dnadmm.net.wire.messages import PeerMessage
from harness.sites import cut, simulator

AGENTS = 4
FOLDS = 5
PENALTIES = 30  # on a path
SIGNALS = 20  # how many columns of a drawn table matter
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

Table: TypeAlias = tuple[Floats, Floats]  # the features, shape (rows, columns), and the target
Lines: TypeAlias = Iterator[tuple[str, str]]  # what was measured, and the figure


def draw_table(rows: int, columns: int, loss: str, correlation: float = 0.5, filled: float = 1.0) -> Table:
    """Draw a table in which a few columns matter.

    Adjacent columns have this `correlation`, and the share `filled` of the cells is not zero.
    """
    rng = np.random.default_rng([rows, columns])
    x = rng.normal(size=(columns, rows))
    for at in range(1, columns):
        x[at] = correlation * x[at - 1] + (1 - correlation**2) ** 0.5 * x[at]
    x *= rng.random(x.shape) < filled
    weights = rng.normal(0, 0.5 / filled**0.5, SIGNALS)
    eta = weights @ x[rng.permutation(columns)[:SIGNALS]]
    return x.T, draw_target(rng, eta, loss)


def read_spambase(file: Path) -> Table:
    """Read UCI's spambase.data, and shuffle its rows, which the file has sorted by class."""
    table = np.loadtxt(file, delimiter=",")
    np.random.default_rng(1).shuffle(table)
    return table[:, :-1], table[:, -1]


def path_options(loss: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the options of a study with a path. A wide table's ends sooner, as glmnet's does by default."""
    rows, columns = shape
    return {"loss": loss, "l1": "auto", "standardize": True, "path_ratio": 0.01 if rows < columns else 0.001}


def compare_with_glmnet(make_table: Callable[[], Table], loss: str) -> Lines:
    """Time glmnet on the pooled table, and then real agents in each mode."""
    x, y = make_table()
    ratio = path_options(loss, x.shape)["path_ratio"]
    family = "gaussian" if loss == "squared" else "binomial"
    seconds = {}
    with scratch() as folder:
        file = folder / "all.csv"
        write_csv(file, x, y)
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


def count_traffic(make_table: Callable[[], Table], loss: str) -> Lines:
    """Add up the encoded size of all frames between agents, in the simulator."""
    x, y = make_table()
    network = simulator(cut(x, y, AGENTS), share_curvature=True, **path_options(loss, x.shape))
    sent = 0
    model = None
    while not model:
        for agent in network.agents.values():
            sent += sum(len(PEER_MESSAGES.encode(PeerMessage("", frame))) for frame in agent.frames.values())
        model = network.step()
    yield "shared curvature", f"{sent / 1e6:.1f} MB in {model.rounds} rounds"


def compare_widths() -> Lines:
    """Time a masked path on a wide table, and on one with ten times the columns."""
    names = [f"site{at}" for at in range(AGENTS)]
    seconds = []
    for columns in (2_000, 20_000):
        x, y = draw_table(400, columns, "squared")
        with scratch() as folder:
            for at, name in enumerate(names):
                write_csv(folder / f"{name}.csv", x[at::AGENTS], y[at::AGENTS])
            found = measure(folder, names, target="y", masked=True, **path_options("squared", x.shape))
        seconds.append(found.model["solve_seconds"])
        yield f"masked, 400 × {columns:,}", f"{_outcome(found.model)}, {found.peak_mib:.0f} MiB a site"
    yield "ten times the columns", f"{seconds[1] / seconds[0]:.1f}× the time"


def time_wide_ridge() -> Lines:
    """Time a very wide ridge regression in the simulator, so that reading so wide a file is not timed."""
    sites = cut(*draw_table(40, 99_999, "squared"), AGENTS)
    began = time.perf_counter()
    model = simulator(sites, l2=1.0).run().timed(time.perf_counter() - began)
    yield "40 × 99,999 with --l2 1", _outcome(model.model_dump(mode="json"))


def _outcome(model: dict[str, Any]) -> str:
    return f"{model['status']} in {model['solve_seconds']:.1f} s and {model['rounds']} rounds"


def main(arguments: Sequence[str] | None = None) -> None:
    def spambase() -> Table:
        return read_spambase(options.spambase)  # it is called only after the options are parsed

    def compare_on_drawn(rows: int, columns: int, loss: str, **drawing: float) -> Lines:
        return compare_with_glmnet(partial(draw_table, rows, columns, loss, **drawing), loss)

    rows: dict[str, Callable[[], Lines]] = {
        "spambase": partial(compare_with_glmnet, spambase, "logistic"),
        "tall": partial(compare_on_drawn, 20_000, 200, "logistic"),
        "wide": partial(compare_on_drawn, 400, 2_000, "squared"),
        "correlated": partial(compare_on_drawn, 2_000, 100, "logistic", correlation=0.98),
        "sparse": partial(compare_on_drawn, 10_000, 500, "squared", filled=0.02),
        "bytes": partial(count_traffic, spambase, "logistic"),
        "widths": compare_widths,
        "ridge": time_wide_ridge,
    }
    parser = argparse.ArgumentParser("python -m benchmarks.speed.paths", description=__doc__)
    parser.add_argument("--spambase", type=Path, metavar="FILE", help="UCI's spambase.data")
    parser.add_argument("--only", nargs="+", choices=rows, default=list(rows), help="run just these rows")
    options = parser.parse_args(arguments)
    needs_spambase = "spambase" in options.only or "bytes" in options.only
    if needs_spambase and not (options.spambase and options.spambase.is_file()):
        parser.error("the rows spambase and bytes need --spambase FILE")
    print(markdown.table(["Row", "Measure", "Figure"], []))
    for name in options.only:
        for what, figure in rows[name]():
            print(markdown.line([name, what, figure]), flush=True)


if __name__ == "__main__":
    main()
