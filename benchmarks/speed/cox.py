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

NAMES = ["north", "south", "east", "west"]
ROWS = 100_000
COLUMNS = 20
STUDY = {"formula": "Surv(time, died) ~ .", "loss": "cox"}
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
    """Write each site's file of patients, of whom about two thirds die.

    With `days`, times are whole days, and most tie. Otherwise nearly all differ.
    """
    for site, name in enumerate(NAMES):
        x, log_risk = draw(rows, COLUMNS, "squared", site)
        rng = np.random.default_rng([2, site])
        death = rng.exponential(1000 * np.exp(-log_risk / 2))
        last_seen = rng.uniform(0, 4000, rows)
        time = np.minimum(death, last_seen)
        table = {f"x{at}": column for at, column in enumerate(x.T)}
        table["time"] = np.ceil(time) if days else time + 1
        table["died"] = (death < last_seen).astype(int)
        pl.DataFrame(table).write_csv(folder / f"{name}.csv", float_precision=5)


def coxph(folder: Path) -> tuple[float, Floats]:
    """Fit the pooled files with R. Return the seconds that `coxph` took, and its coefficients."""
    script = folder / "cox.R"
    script.write_text(COXPH)
    printed = subprocess.check_output(["Rscript", script, *(folder / f"{name}.csv" for name in NAMES)])
    seconds, *coefficients = map(float, printed.split())
    return seconds, np.array(coefficients)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed.cox", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MODES, default=list(MODES), help="run just these")
    parser.add_argument("--days", action="store_true", help="round times to whole days")
    parser.add_argument("--rows", type=int, default=ROWS, help="at each site, before they are multiplied")
    options = parser.parse_args(arguments)
    with scratch() as few, scratch() as many:
        write_sites(few, options.rows, options.days)
        write_sites(many, 10 * options.rows, options.days)
        seconds, expected = coxph(few)
        print(f"coxph takes {seconds:.1f} s.\n")
        titles = "Run", "Time", "Over coxph", "Error", "Ten times the rows", "Time", "An agent's memory"
        print(markdown.table(titles, []))
        for mode in options.only:
            small = measure(fresh_copy(few, mode), NAMES, **STUDY, **MODES[mode])
            large = measure(fresh_copy(many, mode), NAMES, **STUDY, **MODES[mode])
            error = np.linalg.norm(slopes(small.model) - expected) / np.linalg.norm(expected)
            cells = [
                mode,
                f"{small.seconds:.1f} s",
                f"{small.seconds / seconds:.2f}×",
                f"{error:.0e}",
                f"{large.seconds:.1f} s",
                f"{large.seconds / small.seconds:.1f}×",
                f"{small.peak_mib:,.0f} and {large.peak_mib:,.0f} MiB",
            ]
            print(markdown.line(cells), flush=True)


def fresh_copy(folder: Path, name: str) -> Path:
    """Make a subfolder with the same CSV files, so that a run finds no state that another has left."""
    copy = folder / name
    copy.mkdir()
    for file in folder.glob("*.csv"):
        (copy / file.name).hardlink_to(file)
    return copy


if __name__ == "__main__":
    main()
