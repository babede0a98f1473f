"""A million rows in process, against solvers that see them pooled. It needs `pip install glum skglm`.

Each solver gets the loosest of its tolerances that reaches a relative error of 1e-6, and is warm: compiling
is not timed. dn-admm also runs as it comes, to its default tolerance.
"""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any, TypeAlias

import numpy as np
from glum import GeneralizedLinearRegressor
from skglm import SparseLogisticRegression

from benchmarks import markdown
from benchmarks.speed.sites import draw
from dnadmm.base.arrays import Floats
from harness.sites import dataset, simulator, slopes

SITES = 4
ROWS = 250_000  # at each site
COLUMNS = 50
L1 = 0.002
REPEATS = 3
WANTED_ERROR = 1e-6

Fit: TypeAlias = Callable[[], Floats]  # fits the data, and returns the slopes and then the intercept


def time_and_error(fit: Fit, optimum: Floats) -> tuple[float, float]:
    """Fit once, and return the seconds and the relative error."""
    began = time.perf_counter()
    error = np.linalg.norm(fit() - optimum) / np.linalg.norm(optimum)
    return time.perf_counter() - began, float(error)


def loosest(fit_with_tolerance: Callable[[float], Fit], optimum: Floats) -> Fit:
    """Return the fit with the loosest tolerance, from 1e-4 to 1e-11, that reaches the wanted error."""
    candidates = (fit_with_tolerance(10.0**-digits) for digits in range(4, 12))
    return next(fit for fit in candidates if time_and_error(fit, optimum)[1] <= WANTED_ERROR)


def main() -> None:
    sites = [draw(ROWS, COLUMNS, "logistic", at) for at in range(SITES)]
    x = np.asfortranarray(np.vstack([site_x for site_x, _ in sites]))
    y = np.concatenate([site_y for _, site_y in sites])

    def pooled(estimator: Any) -> Fit:
        return lambda: np.append(estimator.fit(x, y).coef_, estimator.intercept_)

    def glum(tol: float) -> Fit:
        return pooled(GeneralizedLinearRegressor(family="binomial", alpha=L1, l1_ratio=1, gradient_tol=tol))

    def skglm(tol: float) -> Fit:
        return pooled(SparseLogisticRegression(alpha=L1, tol=tol))

    def ours(**options: Any) -> Floats:
        model = simulator([dataset(*site) for site in sites], loss="logistic", l1=L1, **options).run()
        return np.append(slopes(model), model.intercept)

    optimum = glum(tol=1e-11)()
    fits: dict[str, Fit] = {
        "dn-admm": loosest(lambda tol: partial(ours, tol=tol), optimum),
        "dn-admm, default tolerance": ours,
        "dn-admm, shared curvature and default tolerance": partial(ours, share_curvature=True),
        "glum": loosest(glum, optimum),
        "skglm": loosest(skglm, optimum),
    }
    turns = []
    for _ in range(REPEATS):
        turns.append({name: time_and_error(fit, optimum) for name, fit in fits.items()})
    seconds = {name: median(turn[name][0] for turn in turns) for name in fits}
    fastest = min(seconds["glum"], seconds["skglm"])
    rows = []
    for name, (_, error) in turns[0].items():
        rows.append([name, f"{seconds[name]:.2f} s", f"{error:.0e}", f"{seconds[name] / fastest:.1f}×"])
    print(markdown.table(["Solver", "Time", "Error", "Over the fastest pooled"], rows))


if __name__ == "__main__":
    main()
