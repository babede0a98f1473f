"""A Cox model on four agents over gRPC, beside R's `coxph` on the pooled rows, and on ten times the rows.

It needs `Rscript` and its package survival. Both give standard errors, unless the run is the default one, and
the concordance. Only the call to `coxph` is timed, and the agents from launch to exit, reading included.
"""

import argparse
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import markdown
from benchmarks.speed.sites import draw, measure, scratch
from dnadmm.base.arrays import Floats
from harness.sites import slopes

NAMES, ROWS, COLUMNS = ["north", "south", "east", "west"], 100_000, 20
MODES = {"default": {}, "shared": {"share_curvature": True}, "masked": {"masked": True}}
COXPH = """
library(survival)
files <- commandArgs(trailingOnly = TRUE)
table <- do.call(rbind, lapply(files, function(f) cbind(read.csv(f, colClasses = "numeric"), site = f)))
table$site <- factor(table$site)
model <- reformulate(c(grep("^x", names(table), value = TRUE), "strata(site)"), "Surv(time, died)")
took <- system.time(fit <- coxph(model, table))
cat(sprintf("%.17g", c(took[["elapsed"]], coef(fit))))
"""


def write_sites(folder: Path, rows: int, days: bool) -> None:
    """About two thirds die. Times are in whole days, of which most tie, or else nearly all differ."""
    for site, name in enumerate(NAMES):
        (x, log_risk), rng = draw(rows, COLUMNS, "squared", site), np.random.default_rng([2, site])
        death, last_seen = rng.exponential(1000 * np.exp(-log_risk / 2)), rng.uniform(0, 4000, rows)
        time = np.minimum(death, last_seen)
        table = {f"x{at}": column for at, column in enumerate(x.T)}
        table |= {"time": np.ceil(time) if days else time + 1, "died": 1 * (death < last_seen)}
        pl.DataFrame(table).write_csv(folder / f"{name}.csv", float_precision=5)


def coxph(folder: Path) -> tuple[float, Floats]:
    """Its seconds and coefficients."""
    (script := folder / "cox.R").write_text(COXPH)
    printed = subprocess.check_output(["Rscript", script, *(folder / f"{name}.csv" for name in NAMES)])
    seconds, *coefficients = map(float, printed.split())
    return seconds, np.array(coefficients)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed.cox", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MODES, default=list(MODES), help="run just these")
    parser.add_argument("--days", action="store_true", help="round times to whole days")
    parser.add_argument("--rows", type=int, default=ROWS, help="at each site, before they are multiplied")
    options = parser.parse_args(arguments)
    study = {"formula": "Surv(time, died) ~ .", "loss": "cox"}
    with scratch() as few, scratch() as many:
        write_sites(few, options.rows, options.days)
        write_sites(many, 10 * options.rows, options.days)
        seconds, expected = coxph(few)
        print(f"coxph takes {seconds:.1f} s.\n")
        titles = "Run", "Time", "Over coxph", "Error", "Ten times the rows", "Time", "An agent's memory"
        print(markdown.table(titles, []))
        for mode in options.only:
            small, large = (measure(own_copy(at, mode), NAMES, **study, **MODES[mode]) for at in (few, many))
            error = np.linalg.norm(slopes(small.model) - expected) / np.linalg.norm(expected)
            print(
                f"| {mode} | {small.seconds:.1f} s | {small.seconds / seconds:.2f}× | {error:.0e} "
                f"| {large.seconds:.1f} s | {large.seconds / small.seconds:.1f}× "
                f"| {small.peak_mib:,.0f} and {large.peak_mib:,.0f} MiB |",
                flush=True,
            )


def own_copy(folder: Path, name: str) -> Path:
    """A folder with the same files, where a run finds no state of another's."""
    (own := folder / name).mkdir()
    for file in folder.glob("*.csv"):
        (own / file.name).hardlink_to(file)
    return own


if __name__ == "__main__":
    main()
