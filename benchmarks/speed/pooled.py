"""A million rows in process, against solvers that see them pooled. It needs `pip install glum skglm`.

Each solver gets the loosest of its tolerances that reaches a relative error of 1e-6, and is warm: compiling
is not timed. dn-admm also runs as it comes, to its default tolerance.
"""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from glum import GeneralizedLinearRegressor
from skglm import SparseLogisticRegression

from benchmarks import markdown
from benchmarks.speed.sites import draw
from dnadmm.base.arrays import Floats
from harness.sites import dataset, simulator, slopes

SITES, ROWS, COLUMNS, L1, REPEATS = 4, 250_000, 50, 0.002, 3


def timed(fit: Callable[[], Floats], best: Floats) -> tuple[float, float]:
    began = time.perf_counter()
    error = np.linalg.norm(fit() - best) / np.linalg.norm(best)
    return time.perf_counter() - began, float(error)


def main() -> None:
    sites = [draw(ROWS, COLUMNS, "logistic", at) for at in range(SITES)]
    x, y = np.asfortranarray(np.vstack([x for x, _ in sites])), np.concatenate([y for _, y in sites])

    def pooled(estimator: Any) -> Callable[[], Floats]:
        return lambda: np.append(estimator.fit(x, y).coef_, estimator.intercept_)

    def ours(**options: Any) -> Floats:
        model = simulator([dataset(*site) for site in sites], loss="logistic", l1=L1, **options).run()
        return np.append(slopes(model), model.intercept)

    def loosest(fit_to: Callable[[float], Callable[[], Floats]]) -> Callable[[], Floats]:
        candidates = (fit_to(10.0**-digits) for digits in range(4, 12))
        return next(fit for fit in candidates if timed(fit, best)[1] <= 1e-6)

    solvers = {
        "glum": lambda tol: GeneralizedLinearRegressor(
            family="binomial", alpha=L1, l1_ratio=1, gradient_tol=tol
        ),
        "skglm": lambda tol: SparseLogisticRegression(alpha=L1, tol=tol),
    }
    best = pooled(solvers["glum"](1e-11))()
    fits = {
        "dn-admm": loosest(lambda tol: partial(ours, tol=tol)),
        "dn-admm, default tolerance": ours,
        "dn-admm, shared curvature and default tolerance": partial(ours, share_curvature=True),
        "glum": loosest(lambda tol: pooled(solvers["glum"](tol))),
        "skglm": loosest(lambda tol: pooled(solvers["skglm"](tol))),
    }
    turns = [{name: timed(fit, best) for name, fit in fits.items()} for _ in range(REPEATS)]
    seconds = {name: median(turn[name][0] for turn in turns) for name in fits}
    fastest = min(seconds[name] for name in solvers)
    rows = [[n, f"{seconds[n]:.2f} s", f"{turns[0][n][1]:.0e}", f"{seconds[n] / fastest:.1f}×"] for n in fits]
    print(markdown.table(["Solver", "Time", "Error", "Over the fastest pooled"], rows))


if __name__ == "__main__":
    main()
