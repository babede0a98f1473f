"""Choose the lasso's penalty for `--l1 auto`, by cross-validation along a path of penalties.

The path starts at a penalty that zeroes every coefficient and goes down, and each fit starts where the last
one ended. Several solvers run side by side in the same rounds: solver 0 fits all rows, and solver f+1 leaves
out fold f. Folds are drawn inside each site, and only their summed losses travel.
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

_ZEROES_EVERYTHING = 1e100  # a penalty under which only the unpenalised terms are fitted
_LARGEST_LOSS = 1e100  # of a fold at one site, which must leave its square finite
_PATH_TOLERANCE = 1e-6  # enough to rank penalties; the chosen one is then fitted to the study's own
_TOP_MARGIN = 1e-9  # by which the first penalty exceeds the least one that zeroes everything


def choose_l1(
    run: Run,
    census: Census,
    encoding: Encoding,
    regression: SiteRegression,
    watch: Watch | None,
    patience: float,
) -> Script[tuple[Fit, PenaltyPath | None, list[str]]]:
    """Cross-validate the penalties of a path, and fit all rows at the chosen one.

    Return the last fit, the path, and notes on the folds. If a fit on the way falls short, that fit is the
    last and the path is None. Only the fit at the chosen penalty is given the `watch`.
    """
    study = run.study
    pooled_rows = int(regression.rows)
    if pooled_rows < study.folds:
        raise Halt.for_bad_input(f"{pooled_rows} rows are too few for {study.folds} folds")
    fold_of_row = _own_folds(run, census, regression)
    held_out = [(fold_of_row == fold).astype(float) for fold in range(study.folds)]  # 1 in the fold's rows
    fold_sizes, notes = yield from _check_folds(run, regression, held_out)

    training_rows = [np.ones(len(fold_of_row)), *(1 - rows for rows in held_out)]
    training_sizes = [pooled_rows, *(pooled_rows - fold_sizes).tolist()]
    training_sets = list(zip(regression.likelihood.losses(training_rows), training_sizes, strict=True))
    solvers = [
        new_solver(run, regression.problem(loss, size, _ZEROES_EVERYTHING)) for loss, size in training_sets
    ]
    # Progress counts the fit that finds the top of the path, those along it, and the one at the chosen point.
    fitting = Fitting(run, solvers, study.tol, pooled_rows, patience, among=study.path_points + 2)

    def set_penalty(l1: float, next_l1: float | None = None) -> None:
        for solver, (loss, size) in zip(solvers, training_sets, strict=True):
            solver.problem = regression.problem(loss, size, l1)
            solver.next_penalty = regression.problem(loss, size, next_l1).penalty if next_l1 else None

    set_penalty(_ZEROES_EVERYTHING)
    fit = yield from fitting.script(np.zeros((len(solvers), solvers[0].problem.size)))
    grid = _penalty_grid(regression, fit.gradient)
    if fit.status is not Status.CONVERGED:
        return fit, None, notes

    fits = []
    rough_fitting = replace(fitting, tol=max(study.tol, _PATH_TOLERANCE))
    for number, (l1, next_l1) in enumerate(zip_longest(grid, grid[1:]), start=2):
        set_penalty(l1, next_l1)
        fit = yield from replace(rough_fitting, number=number).script(fit.points)
        if fit.status is not Status.CONVERGED:
            return fit, None, notes
        fits.append(fit)

    losses = yield from _validation_losses(run, regression, held_out, fits)
    models = np.array([regression.likelihood.reported(regression.model(fit.points[0])) for fit in fits])
    path = _summarise(study, encoding, grid, losses / fold_sizes, models)

    set_penalty(path.chosen)
    last_fitting = replace(fitting, solvers=solvers[:1], number=fitting.among, watch=watch)
    fit = yield from last_fitting.script(fits[grid.index(path.chosen)].points[:1])
    return fit, path, notes


def _own_folds(run: Run, census: Census, regression: SiteRegression) -> Indices:
    """Draw the fold of each of this site's rows."""
    study = run.study
    number = run.place.number
    if study.cluster:
        return draw_cluster_folds(study, number, regression.likelihood.rows.extras["clusters"])
    rows_before = sum(site.rows for site in census.sites if site.number < number)
    return draw_folds(study, number, rows_before, regression.design.shape[0])


def _check_folds(
    run: Run, regression: SiteRegression, held_out: list[Floats]
) -> Script[tuple[Floats, list[str]]]:
    """Return the folds' pooled sizes and any notes on them, or raise a `Halt` if they are unusable."""
    if run.study.cluster:
        sizes, notes = yield from _cluster_fold_sizes(run, regression, held_out)
        notes += yield from _check_outcomes(run, regression, held_out)
    else:
        notes = yield from _check_outcomes(run, regression, held_out)
        sizes = yield from _row_fold_sizes(run, regression, held_out)
    return sizes, notes


def _row_fold_sizes(run: Run, regression: SiteRegression, held_out: list[Floats]) -> Script[Floats]:
    """Return the pooled sizes of folds that were dealt row by row. Without weights, that takes no sum."""
    if run.study.weighted:
        own = Tally(np.array(held_out) @ regression.weights)
        return (yield from run.pooled(sums.FOLD_WEIGHTS, own)).values
    folds = len(held_out)
    return np.array([len(range(fold, int(regression.rows), folds)) for fold in range(folds)])


def _cluster_fold_sizes(
    run: Run, regression: SiteRegression, held_out: list[Floats]
) -> Script[tuple[Floats, list[str]]]:
    """Return the pooled sizes of folds that hold whole clusters, and a note if every cluster is one row."""
    study = run.study
    own_clusters = len(np.unique(regression.likelihood.rows.extras["clusters"]))
    own = Tally(np.append(np.array(held_out) @ regression.weights, own_clusters))
    totals = (yield from run.pooled(sums.FOLD_CLUSTERS, own)).values
    sizes, clusters = totals[:-1], totals[-1]
    if not sizes.all():
        raise Halt.for_bad_input(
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


def _check_outcomes(run: Run, regression: SiteRegression, held_out: list[Floats]) -> Script[list[str]]:
    """Return notes on folds that lack an outcome, such as a class or an event.

    Raise a `Halt` if one fold has every row of an outcome, since the fit without that fold has no optimum.
    """
    outcomes = regression.likelihood.outcomes()
    if not outcomes or not run.can_send(sums.FOLD_EVENTS):
        return []
    own = np.array([np.array(held_out) @ rows for rows in outcomes.values()])
    counts = yield from _pool_table(run, sums.FOLD_EVENTS, own)  # shape (outcomes, folds)

    advice = "give --l1 a value and leave out --cluster" if run.study.cluster else "give --l1 a value"
    notes = []
    for outcome, empty_folds in zip(outcomes, (counts == 0).sum(axis=1).tolist(), strict=True):
        problem = f"{empty_folds} of the {len(held_out)} folds had no {outcome}"
        if empty_folds == len(held_out) - 1 and run.study.intercept:
            raise Halt.for_bad_input(f"{problem}, so nothing can be cross-validated: {advice}")
        if empty_folds:
            notes.append(f"{problem}, so the chosen penalty rests on little: use fewer --folds, or {advice}.")
    return notes


def _validation_losses(
    run: Run, regression: SiteRegression, held_out: list[Floats], fits: list[Fit]
) -> Script[Floats]:
    """Pool each fold's loss at the fit that left it out, with shape (penalties, folds)."""
    fold_losses = [regression.likelihood.validation(rows) for rows in held_out]

    def losses_at(fit: Fit) -> list[float]:
        return [loss(x) for loss, x in zip(fold_losses, fit.points[1:], strict=True)]

    own = np.array([losses_at(fit) for fit in fits])
    too_large = OVERFLOW if run.study.masked else _LARGEST_LOSS
    own = np.where(own < _LARGEST_LOSS, own, too_large)
    pooled = yield from _pool_table(run, sums.VALIDATION_LOSSES, own)
    return np.minimum(pooled, _LARGEST_LOSS * MAX_AGENTS)


def _pool_table(run: Run, what: Disclosure, own: Floats) -> Script[Floats]:
    """Pool a matrix whose columns are folds.

    Masks would cut its rows into the blocks of x, so it travels flat if x has several.
    """
    total = yield from run.pooled(what, Tally(own.ravel() if run.blocks > 1 else own))
    return total.values.reshape(own.shape)


def _penalty_grid(regression: SiteRegression, gradient: Floats) -> list[float]:
    """List the penalties to try, in equal ratios down from the least one that zeroes everything.

    `gradient` is that of the pooled loss with every penalised coefficient at zero. A coefficient stays at
    zero for as long as its penalty outweighs the gradient's pull on it.
    """
    study = regression.study
    units = np.tile(regression.regulariser.units / regression.coordinates.scale, regression.blocks)
    penalised = units > 0
    pull = -gradient if study.nonnegative else np.abs(gradient)
    top = float((pull[penalised] / units[penalised]).max(initial=0.0)) / regression.rows
    if top == 0:
        top = 1.0
    grid = top * (1 + _TOP_MARGIN) * np.geomspace(1, study.path_ratio, study.path_points)
    return [float(f"{l1:.10e}") for l1 in grid]  # powers can differ in the last digit between processors


def _summarise(
    study: Study, encoding: Encoding, grid: list[float], losses: Floats, models: Floats
) -> PenaltyPath:
    """Choose a penalty by the study's rule, and record the path.

    `losses` are each fold's mean, shape (penalties, folds). `models` are the fits to all rows, shape
    (penalties, outputs, columns + intercept).
    """
    mean = losses.mean(axis=1)
    error = losses.std(axis=1, ddof=1) / np.sqrt(study.folds)
    best = int(mean.argmin())
    simplest = int(np.argmax(mean <= mean[best] + error[best]))  # the first within one standard error

    # With classes the intercepts are among the coefficients, and otherwise a model has only one.
    columns = list(encoding.columns)
    if study.intercept and encoding.classes:
        columns.append(INTERCEPT)
    has_one_intercept = study.intercept and not encoding.classes
    intercepts = models[:, 0, -1] * has_one_intercept + 0.0  # adding zero turns -0.0 into 0.0

    coefficients = {}
    for output, block in zip(encoding.outputs, models.transpose(1, 2, 0), strict=True):
        for name, along_path in zip(columns, block, strict=False):
            coefficients[encoding.qualified(output, name)] = along_path
    return PenaltyPath(
        chosen=grid[best if study.rule == "min" else simplest],
        minimum=grid[best],
        one_standard_error=grid[simplest],
        l1=grid,
        validation_loss=mean.tolist(),
        standard_error=error.tolist(),
        intercept=intercepts.tolist(),
        coefficients={name: values.tolist() for name, values in coefficients.items() if values.any()},
    )
