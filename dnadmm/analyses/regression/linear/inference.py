"""Standard errors, intervals and tests of an unpenalised fit, as a pooled GLM gives them.

With the Hessian H, the classical covariance is H⁻¹ times any estimated dispersion. The robust one is
H⁻¹·M·H⁻¹, where the meat M sums s·sᵀ over rows or over clusters. The score s is the gradient of their loss.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dnadmm.analyses.regression.linear.regression import Regression
from dnadmm.base.arrays import Additive, Flags, Floats
from dnadmm.base.limits import MAX_COVARIANCE, MAX_SHARED_COLUMNS
from dnadmm.study import Study, loss_names

_SINGULAR = 1e-12
_ROUNDING = 1e-14  # of the meat's largest eigenvalue
_TINY, _HUGE = float(np.finfo(float).tiny), 1e150


@dataclass(frozen=True)
class Information(Additive):
    """The expected Hessian at the optimum, and half the squares that a dispersion is estimated from."""

    hessian: Floats
    loss: float
    meat: tuple[Floats, ...] = ()  # one matrix, for robust errors
    clusters: float = 0.0

    @classmethod
    def of(cls, regression: Regression, x: Floats, clusters: Floats | None) -> "Information":
        """`clusters` has a number for each row, the same for those of one cluster."""
        likelihood = regression.likelihood
        classical = likelihood.information(x), likelihood.scatter(x)
        if not regression.study.robust:
            return cls(*classical)
        if clusters is None:
            return cls(*classical, (likelihood.meat(x, None),))
        members = np.unique(clusters, return_inverse=True)[1]
        return cls(*classical, (likelihood.meat(x, members),), float(members.max() + 1))


@dataclass(frozen=True)
class Inference:
    """`table` has a row for each column in the fit: its standard error, its 95% interval, and its p-value.

    There are no rows if those are not identified. The other fields are from revision 1.
    """

    table: Floats
    tests: Floats | None = None  # for each term that has one: its number, statistic, columns and p-value
    covariance: Floats | None = None  # with no rows if it is past the limit
    clusters: float = 0.0


def why_not(study: Study, size: int, modern: bool) -> str:
    """The reason that this study gets no standard errors, if there is one."""
    if study.penalties or study.bounded:
        return "Standard errors are not offered for a penalised or bounded fit: the usual ones do not hold."
    if not study.has_likelihood:
        losses = loss_names(lambda kind: kind.likelihood) if modern else "squared, logistic or Poisson"
        return f"Standard errors are offered for one target, with the {losses} loss."
    if study.masked and not study.most_shared(size):
        return f"Standard errors are offered for at most {MAX_SHARED_COLUMNS:,} coefficients."
    if not study.most_shared(size):
        return "For standard errors, add --share-curvature, which discloses summed Hessians."
    return ""


def why_none(regression: Regression, found: Inference, rank: int, examined: bool) -> str:
    """The reason that `infer` gave no rows."""
    if regression.rows <= rank:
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
    regression: Regression,
    x: Floats,
    pooled: Information,
    fitted: Flags,
    rank: int,
    terms: Sequence[list[int]],
) -> Inference:
    """For the `fitted` entries of x, of `rank` parameters in all. By Student's t and F, or by z and χ²."""
    from scipy.special import ndtr, ndtri, stdtr, stdtrit

    if (root := _root(regression, pooled, fitted, regression.rows - rank)) is None:
        return Inference(np.zeros((0, 4)), np.zeros((0, 4)), np.zeros((0, fitted.sum())), pooled.clusters)
    freedom = regression.rows - rank if regression.likelihood.student(regression.family) else None
    estimates = regression.model(x).ravel()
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


def _root(regression: Regression, pooled: Information, fitted: Flags, freedom: float) -> Floats | None:
    """The covariance in the files' units is rootᵀ·root. Forming it sooner would square its condition."""
    among, coordinates, size = np.ix_(fitted, fitted), regression.coordinates, len(fitted)
    hessian, scaled = pooled.hessian[:size, :size], regression.family.estimates_dispersion
    if len(pooled.hessian) > size and (in_variance := pooled.hessian[-1, -1]) > 0:
        hessian = hessian - np.outer(pooled.hessian[-1, :size], pooled.hessian[-1, :size] / in_variance)
    values, vectors = np.linalg.eigh(hessian[among])
    no_residuals = freedom <= 0 and (pooled.meat or scaled)
    if not len(values) or values[0] <= _SINGULAR * values[-1] or no_residuals or pooled.clusters == 1:
        return None
    half = (vectors / np.sqrt(values)).T
    if pooled.meat:
        sizes, axes = np.linalg.eigh(half @ pooled.meat[0][among] @ half.T)
        kept = sizes > _ROUNDING * sizes[-1]
        kept[: -int(pooled.clusters - 1) or None] &= not pooled.clusters  # their scores add up to zero
        half = (axes[:, kept] * np.sqrt(sizes[kept])).T @ half
    elif scaled:
        half *= np.sqrt(2 * pooled.loss / freedom)
    root = np.zeros((len(half), size))
    root[:, fitted] = half
    blocks = root.reshape(-1, len(coordinates.scale)) / coordinates.scale
    blocks[:, -1] -= blocks @ coordinates.centre
    return (regression.basis.linear(blocks) if regression.basis else blocks).reshape(root.shape)


def _wald_tests(
    root: Floats, estimates: Floats, fitted: Flags, terms: Sequence[list[int]], freedom: float | None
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
