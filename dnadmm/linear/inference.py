"""Standard errors, intervals and tests of an unpenalised fit, as a pooled GLM gives them.

With the Hessian H, the classical covariance is H⁻¹ times any estimated dispersion. The robust one is
H⁻¹·M·H⁻¹, where the meat M sums s·sᵀ over rows or over clusters. The score s is the gradient of their loss.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dnadmm.arrays import Additive, Floats
from dnadmm.limits import MAX_COVARIANCE, MAX_SHARED_COLUMNS
from dnadmm.linear.regression import Regression
from dnadmm.losses.curvature import RowCurvature
from dnadmm.losses.design import Design, densify
from dnadmm.study import Study, loss_names

_SINGULAR = 1e-12
_ROUNDING = 1e-14  # of the meat's largest eigenvalue
_BLOCK_CELLS = 2**19
_TINY, _HUGE = float(np.finfo(float).tiny), 1e150


@dataclass(frozen=True)
class Information(Additive):
    """The Hessian at the optimum, and the loss there summed from the rows themselves."""

    hessian: Floats
    loss: float
    meat: tuple[Floats, ...] = ()  # one matrix, for robust errors
    clusters: float = 0.0

    @classmethod
    def of(cls, regression: Regression, x: Floats, clusters: Floats | None) -> "Information":
        """`clusters` has a number for each row, the same for those of one cluster."""
        (loss,), weight, design = regression.row_losses(), regression.mean_weight, regression.design
        classical = weight * loss.curvature(x).dense(), weight * loss.value(x)
        if not regression.study.robust:
            return cls(*classical)
        slopes = regression.family.terms(regression.predictors(x), regression.responses[0])[1]
        slopes = weight * regression.weights * slopes
        if clusters is None:
            return cls(*classical, (RowCurvature(design, slopes**2).dense(),))
        members = np.unique(clusters, return_inverse=True)[1]
        return cls(*classical, (_cluster_meat(design, slopes, members),), float(members.max() + 1))


@dataclass(frozen=True)
class Inference:
    """`table` has a row for each column in the fit: its standard error, its 95% interval, and its p-value.

    There are no rows if those are not identified. The other fields are from revision 1.
    """

    table: Floats
    tests: Floats | None = None  # for each term that has one: its number, statistic, columns and p-value
    covariance: Floats | None = None  # with no rows if it is past the limit
    clusters: float = 0.0


def why_not(study: Study, size: int) -> str:
    """The reason that this study gets no standard errors, if there is one."""
    if study.penalties or study.bounded:
        return "Standard errors are not offered for a penalised or bounded fit: the usual ones do not hold."
    if not study.has_likelihood:
        return (
            f"Standard errors are offered for one target, with the {loss_names(lambda f: f.likelihood)} loss."
        )
    if study.masked and not study.most_shared(size):
        return f"Standard errors are offered for at most {MAX_SHARED_COLUMNS:,} coefficients."
    if not study.most_shared(size):
        return "For standard errors, add --share-curvature, which discloses summed Hessians."
    return ""


def why_none(regression: Regression, found: Inference, examined: bool) -> str:
    """The reason that `infer` gave no rows."""
    if regression.rows <= regression.scaling.live.sum():
        return "No standard errors: there are no more rows than coefficients."
    if found.clusters == 1:
        return "No standard errors: all rows are in one cluster."
    if examined:
        return "No standard errors: the rows that the fit rests on do not determine every coefficient."
    return (
        "No standard errors: a column is constant, or follows from others exactly or nearly, so some "
        "coefficients may be arbitrary or wrong. A new run with every site upgraded would tell."
    )


def infer(
    regression: Regression, x: Floats, pooled: Information, fitted: NDArray[np.bool_], terms: Sequence[range]
) -> Inference:
    """For the `fitted` columns. Student's t and F where the dispersion is estimated, or else z and χ²."""
    from scipy.special import ndtr, ndtri, stdtr, stdtrit

    freedom = regression.rows - fitted.sum() if regression.family.estimates_dispersion else None
    if (root := _root(regression, pooled, fitted, freedom)) is None:
        return Inference(np.zeros((0, 4)), np.zeros((0, 4)), np.zeros((0, fitted.sum())), pooled.clusters)
    estimates = regression.model(x)[0]
    tests = np.reshape(list(_wald_tests(root, estimates, fitted, terms, freedom)), (-1, 4))
    root, estimates = root[:, fitted], estimates[fitted]
    errors = np.linalg.norm(root, axis=0)
    tail = -np.abs(standardised(estimates, errors))
    margin = errors * (stdtrit(freedom, 0.975) if freedom else ndtri(0.975))
    p_values = np.maximum(2 * (stdtr(freedom, tail) if freedom else ndtr(tail)), _TINY)
    table = np.column_stack([errors, estimates - margin, estimates + margin, p_values])
    covariance = root.T @ root if len(errors) <= MAX_COVARIANCE else root[:0]
    return Inference(table, tests, covariance, pooled.clusters)


def standardised(estimates: Floats, errors: Floats) -> Floats:
    """z or t. It is finite even where an exact fit leaves no error."""
    return estimates / np.maximum(errors, np.maximum(np.abs(estimates) / _HUGE, _TINY))


def _root(
    regression: Regression, pooled: Information, fitted: NDArray[np.bool_], freedom: float | None
) -> Floats | None:
    """The covariance in the files' units is rootᵀ·root. Forming it sooner would square its condition."""
    among, coordinates = np.ix_(fitted, fitted), regression.coordinates
    values, vectors = np.linalg.eigh(pooled.hessian[among])
    no_residuals = regression.rows <= len(values) and (pooled.meat or freedom is not None)
    if not len(values) or values[0] <= _SINGULAR * values[-1] or no_residuals or pooled.clusters == 1:
        return None
    half = (vectors / np.sqrt(values)).T
    if pooled.meat:
        sizes, axes = np.linalg.eigh(half @ pooled.meat[0][among] @ half.T)
        kept = sizes > _ROUNDING * sizes[-1]
        kept[: -int(pooled.clusters - 1) or None] &= not pooled.clusters  # their scores add up to zero
        half = (axes[:, kept] * np.sqrt(sizes[kept])).T @ half
    elif freedom:
        half *= np.sqrt(2 * pooled.loss / freedom)
    root = np.zeros((len(half), len(fitted)))
    root[:, fitted] = half / coordinates.scale[fitted]
    root[:, -1] -= root @ coordinates.centre
    return regression.basis.linear(root) if regression.basis else root


def _wald_tests(
    root: Floats, estimates: Floats, fitted: NDArray[np.bool_], terms: Sequence[range], freedom: float | None
) -> Iterator[tuple[float, ...]]:
    """That all of a term's coefficients are zero. There is none if their covariance is singular."""
    from scipy.special import chdtrc, fdtrc

    for number, term in enumerate(terms):
        columns = [at for at in term if fitted[at]]
        errors, count = np.linalg.norm(root[:, columns], axis=0), len(columns)
        if len(term) < 2 or not 0 < count <= len(root) or not errors.all():
            continue
        _, sizes, axes = np.linalg.svd(root[:, columns] / errors, full_matrices=False)
        if sizes[-1] > _SINGULAR * sizes[0]:
            apart = np.clip(axes @ standardised(estimates[columns], errors) / sizes, -_HUGE, _HUGE)
            statistic = apart @ apart / (count if freedom else 1)
            p_value = fdtrc(count, freedom, statistic) if freedom else chdtrc(count, statistic)
            yield number, statistic, count, max(p_value, _TINY)


def _cluster_meat(design: Design, slopes: Floats, members: NDArray[np.intp]) -> Floats:
    """A few clusters at a time, since their scores are dense even where the rows are sparse."""
    from scipy.sparse import csr_array

    rows, size = design.shape
    by_cluster, totals = csr_array((slopes, (members, np.arange(rows)))), np.bincount(members, slopes)
    matrix = np.ascontiguousarray(design.matrix) if isinstance(design.matrix, np.ndarray) else design.matrix
    meat, step = np.zeros((size, size)), max(size, _BLOCK_CELLS // size)
    for some in (slice(start, start + step) for start in range(0, len(totals), step)):
        scores = densify(by_cluster[some] @ matrix) + np.outer(totals[some], design.shift)
        meat += scores.T @ scores
    return meat
