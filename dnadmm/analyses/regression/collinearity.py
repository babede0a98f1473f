"""Find the columns that follow from others by pooled sums, and word what the model says of them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.linear.dependence import WEAK, Dependence, products_along, whiten
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats
from dnadmm.base.limits import MAX_SHARED_COLUMNS
from dnadmm.base.names import listing
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Returned, Script, Tally, rows_like
from dnadmm.solver.method.certificate import BALANCED

# These two are spreads of a combination of standardised columns.
_NEARLY_COLLINEAR = 1e-3  # below this, a note names the columns
_HIDDEN_FROM_CERTIFICATE = 1e-5  # below this, the certificate cannot see the combination until it is whitened

_MOST_RELATIONS = 5  # that a note spells out
_MOST_NAMES = 12  # in one list of columns


def examine(run: Run, regression: SiteRegression, suspects: Floats) -> Script[Dependence]:
    """Find how columns depend on each other along the root's k suspect directions, shape (k, q).

    This takes one sum if the pooled rows vary enough along all of them, and otherwise two.
    """
    return run.step(Dependence, _examine(run, regression, suspects))


def _examine(run: Run, regression: SiteRegression, suspects: Floats) -> Script[Dependence]:
    def whitened_if_any_is_weak(products: Floats) -> Tally:
        whitened = whiten(suspects, products / regression.rows)
        any_is_weak = (whitened**2).sum(axis=1).max() > 1 / WEAK
        return Tally(whitened if any_is_weak else whitened[:0])

    zero = np.zeros(suspects.shape[1])
    decided = yield from _sum_products(
        run, regression, suspects, decide=whitened_if_any_is_weak, like=Tally(rows_like(zero))
    )
    directions = decided.values
    if not len(directions):
        return Dependence.none(len(zero))

    decide = partial(Dependence.of, regression, directions)
    like = Dependence(aliased=zero, relations=rows_like(zero), whitened=rows_like(zero), replaced=zero)
    return (yield from _sum_products(run, regression, directions, decide, like))


def _sum_products(
    run: Run,
    regression: SiteRegression,
    directions: Floats,
    decide: Callable[[Floats], Returned],
    like: Returned,
) -> Script[Returned]:
    """Pool the rows' products along k directions, and return what the root decides from that (k, k) total."""
    count = len(directions)
    padding = -count % run.blocks  # masks cut each row of a matrix into equal blocks
    own = Tally(np.pad(products_along(regression, directions), [(0, 0), (0, padding)]))
    return run.sum(sums.COLLINEARITY, own, lambda total: decide(total.values[:, :count]), like)


def why_doubtful(dependence: Dependence, fit: Fit, regression: SiteRegression, names: Sequence[str]) -> str:
    """Say why a fit whose columns could not be whitened is not to be trusted, or return "" if it is sound.

    Along a flat direction only the penalty holds the point, so the certificate must have seen it do so.
    """
    if not fit.review or fit.review.imbalance <= BALANCED:
        return ""
    study = regression.study
    columns = dependence.within(_HIDDEN_FROM_CERTIFICATE)
    penalty = fit.objective - fit.loss / regression.rows
    # A ridge has only one optimum, so with a ridge any imbalance matters.
    imbalance_matters = study.l2 or fit.review.imbalance * penalty > BALANCED * fit.objective
    if len(dependence.relations) and study.penalties and imbalance_matters:
        columns = np.flatnonzero(dependence.relations.any(axis=0)).tolist()
    if not columns:
        return ""
    cure = "use the default method" if study.method == "paper" else "fit with a larger penalty, or with none"
    if study.bounded:
        cure += " and no bounds"
    return (
        f"{_list_names(columns, names)} are so nearly collinear that their coefficients are not determined. "
        f"Drop some of them, or {cure}"
    )


def constant_notes(regression: SiteRegression, names: Sequence[str]) -> list[str]:
    """Name the columns that do not vary. `regression` must be in the first coordinates."""
    constant = np.flatnonzero(regression.scaling.live[: len(names)] == 0).tolist()
    if not constant:
        return []
    where = regression.likelihood.compares
    return [f"Constant {where}, so the data say nothing of its effect: {_list_names(constant, names)}."]


def dependence_notes(dependence: Dependence, names: Sequence[str], left_out: bool) -> list[str]:
    """Name the columns that are collinear, and those that nearly are.

    `left_out` says whether the fit leaves out a column that follows from others.
    """
    notes = []
    if relations := _relations_in_words(dependence, names):
        shown = "; ".join(relations[:_MOST_RELATIONS])
        if len(relations) > _MOST_RELATIONS:
            shown += f"; and {len(relations) - _MOST_RELATIONS:,} more"
        outcome = (
            "A column that follows is left out, with a coefficient of 0, and the others carry its effect"
            if left_out
            else "The data do not tell their effects apart, so other coefficients may fit just as well"
        )
        notes.append(f"Collinear columns: {shown}. {outcome}.")
    if columns := dependence.within(_NEARLY_COLLINEAR):
        notes.append(
            f"Nearly collinear columns: {_list_names(columns, names)}. Small changes in the data would move "
            "their coefficients far."
        )
    return notes


def _relations_in_words(dependence: Dependence, names: Sequence[str]) -> list[str]:
    phrases = []
    aliased = np.flatnonzero(dependence.aliased).tolist()
    for column, relation in zip(aliased, dependence.relations, strict=True):
        others = [other for other in np.flatnonzero(relation).tolist() if other != column]
        phrases.append(f"{names[column]} follows from {_list_names(others, names) or 'the intercept'}")
    return phrases


def unexamined_note(regression: SiteRegression) -> str:
    """Warn that a fit with no penalty may have collinear columns, which the root could not rule out."""
    size = int(regression.scaling.live.sum())
    if regression.rows < size:
        return (
            f"{regression.rows:,.0f} rows cannot determine {size:,} coefficients, so these are one of many "
            "that fit as well: add a penalty."
        )
    unknown = "Columns may follow from others, which would make their coefficients arbitrary"
    if size > MAX_SHARED_COLUMNS:
        return f"{unknown}: that is not examined past {MAX_SHARED_COLUMNS:,} columns."
    return f"{unknown}: with so many columns for a site's rows, it takes --share-curvature to tell."


def _list_names(columns: Sequence[int], names: Sequence[str]) -> str:
    """List the names at these positions, each only once, since the columns of one term may share its name."""
    distinct = dict.fromkeys(names[at] for at in columns)
    return listing(list(distinct), most=_MOST_NAMES)
