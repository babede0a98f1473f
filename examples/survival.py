"""Four hospitals fit one Cox model under masks, from their files to a forest plot. The patients are made up.

`python examples/survival.py FOLDER` writes everything there. It needs matplotlib, from the extra `plots`.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure

# Each hospital has a number of patients, and the years that a typical one lives.
HOSPITALS = {"north": (900, 12.0), "south": (400, 6.0), "east": (250, 9.0), "west": (60, 3.0)}
# The patients are drawn with these hazard ratios.
TRUTH = {"arm=treated": 0.7, "I(age/10)": 1.4, "stage=II": 1.6, "stage=III": 2.8, "smoker": 1.5}
WEIBULL_SHAPE = 1.3
FORMULA = "Surv(months, died) ~ factor(arm) + I(age/10) + factor(stage) + smoker"
STUDY = ["--formula", FORMULA, "--loss", "cox", "--masked"]


def draw_patients(rng: np.random.Generator, rows: int, years: float) -> pl.DataFrame:
    """Make up a hospital's patients, who typically live `years`. Times are in whole months, so they tie."""
    arm = rng.choice(["control", "treated"], rows)
    stage = rng.choice(["I", "II", "III"], rows)
    age = rng.normal(64, 10, rows).round()
    smoker = rng.binomial(1, 0.3, rows)

    terms = np.column_stack([arm == "treated", (age - 64) / 10, stage == "II", stage == "III", smoker])
    log_hazard = terms @ np.log(list(TRUTH.values()))
    death = 12 * years * rng.weibull(WEIBULL_SHAPE, rows) * np.exp(-log_hazard / WEIBULL_SHAPE)
    last_seen = rng.uniform(12, 96, rows)
    months = np.ceil(np.minimum(death, last_seen))
    died = (death <= last_seen).astype(int)
    return pl.DataFrame(
        {"arm": arm, "age": age, "stage": stage, "smoker": smoker, "months": months, "died": died}
    )


def forest_plot(table: pl.DataFrame) -> Figure:
    """Plot each hazard ratio in a table of coefficients with its interval."""
    names, ratios, lows, highs = table["name", "hazard_ratio", "hazard_ratio_low", "hazard_ratio_high"]
    figure = Figure(figsize=(7, 1 + 0.4 * len(table)), layout="constrained")
    axes = figure.subplots()
    axes.axvline(1, color="grey", linewidth=0.8)
    axes.errorbar(ratios, names, xerr=[ratios - lows, highs - ratios], fmt="s", color="black")
    axes.set(xscale="log", xlabel="Hazard ratio and 95% interval", ylim=(len(table) - 0.5, -0.5))
    ticks = [0.5, 1, 2, 4]
    axes.set_xticks(ticks, map(str, ticks))
    axes.minorticks_off()
    labels = map("{:.2f} ({:.2f} to {:.2f})".format, ratios, lows, highs)
    axes.secondary_yaxis("right").set_yticks(range(len(table)), labels)
    return figure


def main(folder: Path) -> pl.DataFrame:
    """Write the hospitals' files, fit the model and plot it. Return the table of coefficients."""
    rng = np.random.default_rng(0)
    files = [folder / f"{name}.csv" for name in HOSPITALS]
    folder.mkdir(parents=True, exist_ok=True)
    for file, (rows, years) in zip(files, HOSPITALS.values(), strict=True):
        draw_patients(rng, rows, years).write_csv(file)

    # This is `dnadmm run`, which starts an agent for each file. Its report.html has a forest plot too.
    subprocess.run(
        [sys.executable, "-m", "dnadmm_cli", "run", *files, *STUDY, "--out", folder / "out"], check=True
    )

    table = pl.read_csv(folder / "out" / "coefficients.csv")
    forest_plot(table).savefig(folder / "forest.png", dpi=150)
    print(f"The forest plot is {folder / 'forest.png'}")
    return table


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "survival"))
