"""The paper's four experiments, with its method and its baselines tuned and the default method untuned."""

import argparse
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import markdown
from benchmarks.rounds import counting, plots, product
from benchmarks.rounds.baselines import P2D2, PgExtra
from benchmarks.rounds.case import Case
from benchmarks.rounds.counting import first_round_within
from benchmarks.rounds.dn_admm import DnAdmm
from benchmarks.rounds.experiments import CCPP, SPACE_GA, experiments
from benchmarks.rounds.grid import TunableMethod, history
from benchmarks.rounds.plots import Curve
from benchmarks.rounds.tuned import TuningCache

TOLERANCE = 1e-8

Curves = Mapping[str, Sequence[Curve]]  # by method, one for each graph


def measure(case: Case, tuned: TuningCache) -> dict[str, Curve]:
    """Return the curve of each method on one case, by the method's name."""
    print(f"{case.name} …", file=sys.stderr)
    methods: list[TunableMethod] = [
        P2D2(case.objective, case.adjacency),
        PgExtra(case.objective, case.adjacency),
    ]
    methods += [DnAdmm(case, k) for k in range(3)]
    curves = {}
    for method in methods:
        best = tuned.best(method, case, case.relative_cost, TOLERANCE)
        costs = history(method, best, case.relative_cost, plots.FLOOR)
        iterations = np.arange(len(costs))
        curves[method.name] = Curve(costs, iterations, rounds=iterations * method.rounds_per_iteration)
    curves["Default"] = _default_curve(case)
    return curves


def _default_curve(case: Case) -> Curve:
    """Run the default method. Its set-up counts, since the others take the columns as given and need none."""
    trace = product.run(case, case.relative_cost)
    costs = np.pad(trace.errors, (trace.set_up_rounds, 0), "edge")
    iterations = np.pad(trace.iterations, (trace.set_up_rounds, 0), "edge")
    return Curve(costs, iterations, rounds=np.arange(len(costs)))


def table(results: Mapping[str, Curves], unit: str) -> str:
    """Tabulate what each method needed in each experiment. The `unit` is "rounds" or "iterations"."""
    rows = []
    for title, curves in results.items():
        cells = [_cell(runs, unit) for runs in curves.values()]
        rows.append([title, *cells])
    method_names = list(next(iter(results.values())))
    return markdown.table(["Experiment", *method_names], rows)


def _cell(runs: Sequence[Curve], unit: str) -> str:
    """Write the median over the graphs, with the least and the most."""
    needed = [_needed(run, unit) for run in runs]
    if math.isinf(min(needed)):
        return counting.format_rounds(None)
    middle, least, most = (counting.format_rounds(pick(needed)) for pick in (median, min, max))
    return f"{middle} ({least}–{most})"


def _needed(run: Curve, unit: str) -> float:
    """Return the rounds or iterations until the cost stays within the tolerance, or else infinity."""
    first = first_round_within(run.costs, TOLERANCE)
    return math.inf if first is None else getattr(run, unit)[first]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.rounds.paper", description=__doc__)
    parser.add_argument("data", type=Path, help=f"the folder that holds {SPACE_GA} and {CCPP}")
    parser.add_argument("--images", type=Path, default=Path("docs/images"), help="where the plots go")
    parser.add_argument("--graphs", type=int, default=5, help="how many to take the median over")
    parser.add_argument("--tuned", type=Path, metavar="FILE", help="keep and reuse the grids' results")
    options = parser.parse_args(arguments)
    absent = [str(name) for name in (SPACE_GA, CCPP) if not (options.data / name).is_file()]
    if absent:
        parser.error(f"{options.data} lacks {' and '.join(absent)}")
    if options.graphs < 1:
        parser.error("--graphs should be at least 1")

    tuned = TuningCache(options.tuned)
    results = {}
    for (name, agents), cases in experiments(options.data, options.graphs).items():
        with threadpool_limits(1):
            measured = [measure(case, tuned) for case in cases]
        title = f"{name}, n = {agents}"
        results[title] = {method: [curves[method] for curves in measured] for method in measured[0]}
        image = options.images / f"paper-{name.lower().replace('_', '-')}-{agents}.png"
        plots.draw(image, title, results[title], TOLERANCE)
    for unit in ("rounds", "iterations"):
        print(f"{unit.capitalize()} to a relative cost of {TOLERANCE:g}\n\n{table(results, unit)}\n")


if __name__ == "__main__":
    main()
