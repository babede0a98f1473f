"""The paper's figures: the averaged relative cost against iterations and against rounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from dnadmm.base.arrays import Floats

FLOOR = 1e-12  # the lowest cost to which a curve is followed
_PALETTE_COLOURS = 64  # a palette keeps the files small

# Each method has a colour and a line style.
_STYLES = {
    "P2D2": ("#F0B040", "-"),
    "PG-EXTRA": ("#B03000", ":"),
    "K = 0": ("#0072B2", "-"),
    "K = 1": ("#56B4E9", "-"),
    "K = 2": ("#009E73", "-"),
}


@dataclass(frozen=True)
class Curve:
    """One run: the cost at each moment, and the iterations and rounds spent by then."""

    costs: Floats
    iterations: NDArray[np.int64]
    rounds: NDArray[np.int64]


def draw(path: Path, title: str, curves: Mapping[str, Sequence[Curve]], tolerance: float) -> None:
    """Save one experiment's figure as a PNG. A line is the median of a method's curves over the graphs."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, unit in zip(panels, ("iterations", "rounds"), strict=True):
        for name, runs in curves.items():
            colour, dashes = _STYLES.get(name, ("black", "-"))
            panel.loglog(*_median(runs, unit), dashes, color=colour, label=name, drawstyle="steps-post")
        panel.axhline(tolerance, color="0.7", linewidth=0.8, zorder=0)
        panel.set(xlabel=unit.capitalize(), xlim=(1, None), ylim=(100 * FLOOR, 10))
    panels[0].set_ylabel("Averaged relative cost")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(title)
    full_colour = BytesIO()
    figure.savefig(full_colour, format="png", dpi=100)
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.open(full_colour).quantize(_PALETTE_COLOURS).save(path, optimize=True)


def _median(runs: Sequence[Curve], unit: str) -> tuple[Floats, Floats]:
    """Return 1, 2, … rounds or iterations, and the median cost after each. An ended run keeps its last."""
    spent = [getattr(run, unit) for run in runs]
    moments = np.arange(1, max(each[-1] for each in spent) + 1)
    costs = []
    for run, own_spent in zip(runs, spent, strict=True):
        latest = own_spent.searchsorted(moments, "right") - 1  # the run's last entry at each moment
        costs.append(run.costs[latest])
    return moments, np.maximum(np.median(costs, axis=0), FLOOR)
