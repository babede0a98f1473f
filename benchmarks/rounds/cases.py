"""Rounds to a relative coefficient error of 1e-6, on a file of cases and on harder synthetic problems."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

from threadpoolctl import threadpool_limits

from benchmarks import markdown
from benchmarks.rounds import counting, product
from benchmarks.rounds.ablation import ABLATIONS
from benchmarks.rounds.baselines import P2D2, PgExtra
from benchmarks.rounds.case import Case
from benchmarks.rounds.case_file import read_cases
from benchmarks.rounds.counting import CAP
from benchmarks.rounds.synthetic import harder_cases
from benchmarks.rounds.tuned import TuningCache

TOLERANCE = 1e-6

_BASELINE = "Better baseline"
_MAIN_COLUMNS = (_BASELINE, "Default", "Default, total", "Shared curvature", "Shared curvature, total")


@dataclass(frozen=True)
class CaseRounds:
    """How many rounds each method needed on one case."""

    case: str
    rounds: dict[str, int | None]  # by column; None for a run that never reached the tolerance

    def ratio(self, column: str, over: str) -> float:
        """Divide the rounds of one column by those of another. A run that fell short counts as the cap."""
        return (self.rounds[column] or CAP) / (self.rounds[over] or CAP)


def measure(case: Case, tuned: TuningCache, ablate: bool) -> CaseRounds:
    """Run the tuned baselines and the product on one case, and the ablations too if `ablate` is set.

    A "total" column counts all of a run's rounds, from the start of set-up until it stops by itself.
    """
    print(f"{case.name} …", file=sys.stderr)
    methods = P2D2(case.objective, case.adjacency), PgExtra(case.objective, case.adjacency)
    baselines = [tuned.best(method, case, case.coefficient_error, TOLERANCE).rounds for method in methods]
    rounds = {_BASELINE: min(filter(None, baselines), default=None)}
    for column, share_curvature in (("Default", False), ("Shared curvature", True)):
        trace = product.run(case, case.coefficient_error, share_curvature=share_curvature)
        rounds[column] = trace.rounds_to(TOLERANCE)
        rounds[f"{column}, total"] = trace.model.rounds
    if ablate:
        for column, run_ablated in ABLATIONS.items():
            rounds[column] = run_ablated(case).rounds_to(TOLERANCE)
    return CaseRounds(case.name, rounds)


def main_table(rows: Sequence[CaseRounds]) -> str:
    """Tabulate the rounds, with a last row of how many times fewer they are than the better baseline's."""
    summary = ["Times fewer (geometric mean)"]
    for column in _MAIN_COLUMNS:
        gain = geometric_mean(row.ratio(_BASELINE, over=column) for row in rows)
        summary.append(f"{gain:.1f}×")
    return _table(rows, _MAIN_COLUMNS, summary)


def ablation_table(rows: Sequence[CaseRounds]) -> str:
    """Tabulate the ablations' rounds, with a last row of their ratio to the default method's."""
    columns = [*ABLATIONS, "Default"]
    summary = ["Times the default (geometric mean)"]
    for column in columns:
        cost = geometric_mean(row.ratio(column, over="Default") for row in rows)
        summary.append(f"{cost:.2f}×")
    return _table(rows, columns, summary)


def _table(rows: Iterable[CaseRounds], columns: Sequence[str], summary: Sequence[str]) -> str:
    lines = []
    for row in rows:
        counts = [counting.format_rounds(row.rounds[column]) for column in columns]
        lines.append([row.case, *counts])
    return markdown.table(["Case", *columns], [*lines, summary])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.rounds.cases", description=__doc__)
    parser.add_argument("cases", type=Path, help="a JSON file of cases")
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="run just these cases")
    parser.add_argument("--tuned", type=Path, metavar="FILE", help="keep and reuse the baselines' results")
    parser.add_argument("--no-ablation", action="store_true", help="run only the whole product")
    options = parser.parse_args(arguments)
    if not options.cases.is_file():
        parser.error(f"{options.cases} is not a file")
    real = list(read_cases(options.cases, options.only))
    synthetic = [case for case in harder_cases() if not options.only or case.name in options.only]
    unknown = set(options.only) - {case.name for case in real + synthetic}
    if unknown:
        parser.error(f"no case is named {', '.join(sorted(unknown))}")

    tuned = TuningCache(options.tuned)
    for title, cases in (("Real data", real), ("Synthetic problems", synthetic)):
        with threadpool_limits(1):
            rows = [measure(case, tuned, ablate=not options.no_ablation) for case in cases]
        if rows:
            print(f"{title}\n\n{main_table(rows)}\n", flush=True)
        if rows and not options.no_ablation:
            print(f"{title}, ablation\n\n{ablation_table(rows)}\n", flush=True)


if __name__ == "__main__":
    main()
