"""`--l1 auto`: a warm-started path of penalties, and cross-validation along it.

Solver 0 fits all rows and solver f+1 leaves out fold f. Folds are drawn inside each site, and only their
summed losses travel.
"""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from dnadmm.analyses.model.document import INTERCEPT, PenaltyPath
from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats, Indices
from dnadmm.base.ending import Halt, Status
from dnadmm.base.limits import MAX_AGENTS
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.folds import draw_cluster_folds, draw_folds
from dnadmm.protocol.census import Census
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.fitting import Fitting, Watch, new_solver
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally
from dnadmm.solver.method.search import OVERFLOW
from dnadmm.study import Study

_ZEROES_EVERYTHING = 1e100
_HOPELESS = 1e100  # a fold's loss, which must leave its square finite
_PATH_TOLERANCE = 1e-6  # enough to rank penalties; the chosen one is then fitted to the study's own


def choose_l1(
    run: Run,
    census: Census,
    encoding: Encoding,
    regression: SiteRegression,
    watch: Watch | None,
    patience: float,
) -> Script[tuple[Fit, PenaltyPath | None, list[str]]]:
    """The last fit, which alone is watched, the path if it was finished, and notes on the folds."""
    study, total = run.study, int(regression.rows)
    if total < study.folds:
        raise Halt.misfit(f"{total} rows are too few for {study.folds} folds")
    fold_of_row = _own_folds(run, census, regression)
    held_out = [(fold_of_row == fold).astype(float) for fold in range(study.folds)]
    if study.cluster:
        sizes, notes = yield from _count_clusters(run, regression, held_out)
        notes += yield from _count_outcomes(run, regression, held_out)
    else:
        notes = yield from _count_outcomes(run, regression, held_out)
        sizes = yield from _fold_sizes(run, regression, held_out)
    losses = regression.likelihood.losses([np.ones(len(fold_of_row)), *(1 - rows for rows in held_out)])
    parts = list(zip(losses, [total, *(total - sizes).tolist()], strict=True))
    solvers = [new_solver(run, regression.problem(*part, _ZEROES_EVERYTHING)) for part in parts]
    fitting = Fitting(run, solvers, study.tol, total, patience, among=study.path_points + 2)

    def fit_at(l1: float, fitting: Fitting, starts: Floats, following: float | None = None) -> Script[Fit]:
        for solver, part in zip(solvers, parts, strict=True):
            solver.problem = regression.problem(*part, l1)
            solver.next_penalty = regression.problem(*part, following).penalty if following else None
        return fitting.script(starts)

    fit = yield from fit_at(_ZEROES_EVERYTHING, fitting, np.zeros((len(solvers), solvers[0].problem.size)))
    grid, fits = _grid(regression, fit.gradient), []
    rough = replace(fitting, tol=max(study.tol, _PATH_TOLERANCE))
    for at, (l1, following) in enumerate(zip_longest(grid, grid[1:]), start=2):
        if fit.status is Status.CONVERGED:
            fit = yield from fit_at(l1, replace(rough, number=at), fit.points, following)
        if fit.status is not Status.CONVERGED:
            return fit, None, notes
        fits.append(fit)

    validators = [regression.likelihood.validation(rows) for rows in held_out]
    own = np.array([[loss(x) for loss, x in zip(validators, fit.points[1:], strict=True)] for fit in fits])
    own = np.where(own < _HOPELESS, own, OVERFLOW if study.masked else _HOPELESS)
    summed = yield from _pooled(run, sums.VALIDATION_LOSSES, own)
    models = np.array([regression.likelihood.reported(regression.model(fit.points[0])) for fit in fits])
    path = _summarise(study, encoding, grid, np.minimum(summed, _HOPELESS * MAX_AGENTS) / sizes, models)
    last = replace(fitting, solvers=solvers[:1], number=fitting.among, watch=watch)
    fit = yield from fit_at(path.chosen, last, fits[grid.index(path.chosen)].points[:1])
    return fit, path, notes


def _own_folds(run: Run, census: Census, regression: SiteRegression) -> Indices:
    study, number = run.study, run.place.number
    if study.cluster:
        return draw_cluster_folds(study, number, regression.likelihood.rows.extras["clusters"])
    before = sum(site.rows for site in census.sites if site.number < number)
    return draw_folds(study, number, before, regression.design.shape[0])


def _fold_sizes(run: Run, regression: SiteRegression, held_out: list[Floats]) -> Script[Floats]:
    """Of folds that were dealt row by row. Without weights, every site can work them out."""
    if run.study.weighted:
        own = Tally(np.array(held_out) @ regression.weights)
        return (yield from run.pooled(sums.FOLD_WEIGHTS, own)).values
    total, folds = int(regression.rows), len(held_out)
    return np.array([len(range(fold, total, folds)) for fold in range(folds)])


def _count_clusters(
    run: Run, regression: SiteRegression, held_out: list[Floats]
) -> Script[tuple[Floats, list[str]]]:
    """The sizes of folds that hold whole clusters, and a note if that made no difference."""
    study = run.study
    own_clusters = len(np.unique(regression.likelihood.rows.extras["clusters"]))
    own = Tally(np.append(np.array(held_out) @ regression.weights, own_clusters))
    totals = (yield from run.pooled(sums.FOLD_CLUSTERS, own)).values
    sizes, clusters = totals[:-1], totals[-1]
    if not sizes.all():
        raise Halt.misfit(
            f"the {clusters:,.0f} clusters of {study.cluster} fill only {np.count_nonzero(sizes)} of the "
            f"{study.folds} folds: use fewer --folds, or a column with more clusters"
        )
    if clusters < regression.rows:
        return sizes, []
    note = (
        f"Every cluster of {study.cluster} is one row, so the folds keep no rows together. If rows belong "
        "together, give --cluster a column that they share."
    )
    return sizes, [note]


def _count_outcomes(run: Run, regression: SiteRegression, held_out: list[Floats]) -> Script[list[str]]:
    """Notes on folds that lack an outcome. Without a fold that has all of one, a fit has no optimum."""
    outcomes, notes = regression.likelihood.outcomes(), list[str]()
    if not outcomes or not run.can_send(sums.FOLD_EVENTS):
        return notes
    own = np.array([np.array(held_out) @ rows for rows in outcomes.values()])
    counts = yield from _pooled(run, sums.FOLD_EVENTS, own)
    by_hand = "give --l1 a value" + (" and leave out --cluster" if run.study.cluster else "")
    for outcome, empty in zip(outcomes, (counts == 0).sum(axis=1).tolist(), strict=True):
        said = f"{empty} of the {len(held_out)} folds had no {outcome}"
        if empty == len(held_out) - 1 and run.study.intercept:
            raise Halt.misfit(f"{said}, so nothing can be cross-validated: {by_hand}")
        if empty:
            notes.append(f"{said}, so the chosen penalty rests on little: use fewer --folds, or {by_hand}.")
    return notes


def _pooled(run: Run, what: Disclosure, own: Floats) -> Script[Floats]:
    """Masks cut the rows of a matrix into the blocks of x, which these have nothing to do with."""
    total = yield from run.pooled(what, Tally(own.ravel() if run.blocks > 1 else own))
    return total.values.reshape(own.shape)


def _grid(regression: SiteRegression, gradient: Floats) -> list[float]:
    """Down from the least penalty that zeroes everything, in equal ratios."""
    study, units = regression.study, regression.regulariser.units / regression.coordinates.scale
    units = np.tile(units, regression.blocks)
    pull = -gradient if study.nonnegative else np.abs(gradient)
    top = float((pull[units > 0] / units[units > 0]).max(initial=0.0)) / regression.rows or 1.0
    grid = top * (1 + 1e-9) * np.geomspace(1, study.path_ratio, study.path_points)
    return [float(f"{l1:.10e}") for l1 in grid]  # powers can differ in the last digit between processors


def _summarise(
    study: Study, encoding: Encoding, grid: list[float], losses: Floats, models: Floats
) -> PenaltyPath:
    """`losses` are each fold's mean, shape (penalties, folds), and `models` has one for each penalty."""
    mean, error = losses.mean(axis=1), losses.std(axis=1, ddof=1) / np.sqrt(study.folds)
    best = int(mean.argmin())
    simplest = int(np.argmax(mean <= mean[best] + error[best]))
    # With classes the intercepts are among the coefficients, and otherwise a model has only one.
    columns = [*encoding.columns, *[INTERCEPT] * (study.intercept and bool(encoding.classes))]
    curves = {
        encoding.qualified(output, name): w
        for output, block in zip(encoding.outputs, models.transpose(1, 2, 0), strict=True)
        for name, w in zip(columns, block, strict=False)
    }
    return PenaltyPath(
        chosen=grid[best if study.rule == "min" else simplest],
        minimum=grid[best],
        one_standard_error=grid[simplest],
        l1=grid,
        validation_loss=mean.tolist(),
        standard_error=error.tolist(),
        intercept=(models[:, 0, -1] * (study.intercept and not encoding.classes) + 0.0).tolist(),
        coefficients={name: w.tolist() for name, w in curves.items() if w.any()},
    )
