"""Compute the standard errors, intervals and tests of an unpenalised fit, as a pooled GLM gives them.

With the Hessian H, the classical covariance is H⁻¹ times any estimated dispersion. The robust one is
H⁻¹·M·H⁻¹, where the meat M sums s·sᵀ over rows or over clusters. The score s is the gradient of their loss.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Additive, Flags, Floats
from dnadmm.base.limits import MAX_COVARIANCE, MAX_SHARED_COLUMNS
from dnadmm.study import Study, loss_names

_SINGULAR = 1e-12  # a matrix counts as singular if its least eigenvalue is this share of its largest
_ROUNDING = 1e-14  # of the meat's largest eigenvalue
_TINY = float(np.finfo(float).tiny)  # the least p-value, and the least error that is divided by
_HUGE = 1e150  # the largest z or t, whose square is still finite
_UPPER_QUANTILE = 0.975  # of a 95% interval


@dataclass(frozen=True)
class Information(Additive):
    """This holds the sums at the optimum that a covariance is made from, of one site or pooled.

    `hessian` is the expected Hessian, and `loss` is half the squares that a dispersion is estimated from.
    """

    hessian: Floats
    loss: float
    meat: tuple[Floats, ...] = ()  # one matrix, for robust errors
    clusters: float = 0.0  # how many there are, if the meat is summed over clusters

    @classmethod
    def of(cls, regression: SiteRegression, x: Floats, clusters: Floats | None) -> "Information":
        """Compute this site's sums at x. `clusters` has the number of each row's cluster."""
        likelihood = regression.likelihood
        classical = likelihood.information(x), likelihood.scatter(x)
        if not regression.study.robust:
            return cls(*classical)
        if clusters is None:
            return cls(*classical, (likelihood.meat(x, None),))
        cluster_of_row = np.unique(clusters, return_inverse=True)[1]
        return cls(*classical, (likelihood.meat(x, cluster_of_row),), float(cluster_of_row.max() + 1))


@dataclass(frozen=True)
class Inference:
    """This holds the uncertainties of a fit, as the root sends them to every site.

    `table` has a row for each column in the fit: its standard error, the two ends of its 95% interval, and
    its p-value. It has no rows if those are not identified. The other fields are sent from revision 1 on.
    """

    table: Floats
    tests: Floats | None = None  # for each term that has one: its number, statistic, columns and p-value
    covariance: Floats | None = None  # with no rows if it is past the limit
    clusters: float = 0.0


def why_not_offered(study: Study, size: int) -> str:
    """Say why a study with `size` coefficients is offered no standard errors, or return "" if it is."""
    if study.penalties or study.bounded:
        return "Standard errors are not offered for a penalised or bounded fit: the usual ones do not hold."
    if not study.has_likelihood:
        losses = loss_names(lambda kind: kind.likelihood)
        return f"Standard errors are offered for one target, with the {losses} loss."
    if study.masked and not study.most_shared(size):
        return f"Standard errors are offered for at most {MAX_SHARED_COLUMNS:,} coefficients."
    if not study.most_shared(size):
        return "For standard errors, add --share-curvature, which discloses summed Hessians."
    return ""


def why_not_identified(regression: SiteRegression, found: Inference, rank: int) -> str:
    """Say why `infer` gave no rows."""
    if regression.rows <= rank:
        return "No standard errors: there are no more rows than coefficients."
    if found.clusters == 1:
        return "No standard errors: all rows are in one cluster."
    return "No standard errors: the rows that the fit rests on do not determine every coefficient."


def infer(
    regression: SiteRegression,
    x: Floats,
    pooled: Information,
    fitted: Flags,
    rank: int,
    terms: Sequence[list[int]],
) -> Inference:
    """Compute the uncertainties of the `fitted` entries of x, in the files' units.

    `rank` counts all the model's parameters, and `terms` lists the entries of x that belong to each term.
    The likelihood decides whether tests go by Student's t and F, or by z and χ².
    """
    from scipy.special import ndtr, ndtri, stdtr, stdtrit

    residual_freedom = regression.rows - rank
    root = _covariance_root(regression, pooled, fitted, residual_freedom)
    if root is None:
        return Inference(np.zeros((0, 4)), np.zeros((0, 4)), np.zeros((0, fitted.sum())), pooled.clusters)
    freedom = residual_freedom if regression.likelihood.uses_student_t(regression.family) else None
    estimates = regression.model(x).ravel()
    tests = np.reshape(list(_wald_tests(root, estimates, fitted, terms, freedom)), (-1, 4))

    root = root[:, fitted]
    estimates = estimates[fitted]
    errors = np.linalg.norm(root, axis=0)
    lower_tail = -np.abs(wald_statistics(estimates, errors))
    if freedom:
        quantile = stdtrit(freedom, _UPPER_QUANTILE)
        one_sided = stdtr(freedom, lower_tail)
    else:
        quantile = ndtri(_UPPER_QUANTILE)
        one_sided = ndtr(lower_tail)
    margin = errors * quantile
    p_values = np.maximum(2 * one_sided, _TINY)
    table = np.column_stack([errors, estimates - margin, estimates + margin, p_values])
    covariance = root.T @ root if len(errors) <= MAX_COVARIANCE else root[:0]
    return Inference(table, tests, covariance, pooled.clusters)


def wald_statistics(estimates: Floats, errors: Floats) -> Floats:
    """Divide estimates by their errors to give z or t, which stays finite even for an exact fit."""
    return estimates / np.maximum(errors, np.maximum(np.abs(estimates) / _HUGE, _TINY))


def _covariance_root(
    regression: SiteRegression, pooled: Information, fitted: Flags, freedom: float
) -> Floats | None:
    """Return R such that the covariance in the files' units is Rᵀ·R, or None if it is not identified.

    R has a column for each entry of x. Forming the covariance itself sooner would square its condition.
    `freedom` is the number of rows less the number of parameters.
    """
    size = len(fitted)
    among_fitted = np.ix_(fitted, fitted)
    estimates_dispersion = regression.family.estimates_dispersion
    values, vectors = np.linalg.eigh(_hessian_of_coefficients(pooled.hessian, size)[among_fitted])
    is_singular = not len(values) or values[0] <= _SINGULAR * values[-1]
    lacks_residuals = freedom <= 0 and (pooled.meat or estimates_dispersion)
    if is_singular or lacks_residuals or pooled.clusters == 1:
        return None
    fitted_root = (vectors / np.sqrt(values)).T  # of H⁻¹
    if pooled.meat:
        fitted_root = _sandwich_root(fitted_root, pooled.meat[0][among_fitted], int(pooled.clusters))
    elif estimates_dispersion:
        fitted_root *= np.sqrt(2 * pooled.loss / freedom)
    root = np.zeros((len(fitted_root), size))
    root[:, fitted] = fitted_root
    return _in_file_units(regression, root)


def _hessian_of_coefficients(hessian: Floats, size: int) -> Floats:
    """Return the Hessian of the first `size` parameters, allowing for an estimated variance after them.

    A model with such a variance has one more row and column, and the Schur complement profiles it out.
    """
    own = hessian[:size, :size]
    if len(hessian) > size and hessian[-1, -1] > 0:
        cross = hessian[-1, :size]
        return own - np.outer(cross, cross / hessian[-1, -1])
    return own


def _sandwich_root(inverse_root: Floats, meat: Floats, clusters: int) -> Floats:
    """Turn a root of H⁻¹ into one of H⁻¹·M·H⁻¹, without the directions in which M is only rounding."""
    values, vectors = np.linalg.eigh(inverse_root @ meat @ inverse_root.T)
    kept = values > _ROUNDING * values[-1]
    if clusters:
        # The clusters' scores add up to zero, so all but the largest clusters − 1 eigenvalues are rounding.
        kept[: -(clusters - 1)] = False
    root: Floats = (vectors[:, kept] * np.sqrt(values[kept])).T @ inverse_root
    return root


def _in_file_units(regression: SiteRegression, changes: Floats) -> Floats:
    """Convert each row from a change in x to the change that it makes in the model's coefficients."""
    coordinates = regression.coordinates
    blocks = changes.reshape(-1, len(coordinates.scale)) / coordinates.scale
    blocks[:, -1] -= blocks @ coordinates.centre
    if regression.basis:
        blocks = regression.basis.linear(blocks)
    return blocks.reshape(changes.shape)


def _wald_tests(
    root: Floats, estimates: Floats, fitted: Flags, terms: Sequence[list[int]], freedom: float | None
) -> Iterator[tuple[float, ...]]:
    """Test, for each term of several columns, that all its coefficients are zero.

    Yield the term's number, the statistic, how many columns were tested, and the p-value. The statistic is F
    if there are degrees of `freedom`, and otherwise χ². A term whose covariance is singular has no test.
    """
    from scipy.special import chdtrc, fdtrc

    for number, term in enumerate(terms):
        columns = [at for at in term if fitted[at]]
        count = len(columns)
        errors = np.linalg.norm(root[:, columns], axis=0)
        if len(term) < 2 or not 0 < count <= len(root) or not errors.all():
            continue
        _, sizes, axes = np.linalg.svd(root[:, columns] / errors, full_matrices=False)
        if sizes[-1] > _SINGULAR * sizes[0]:
            uncorrelated = np.clip(axes @ wald_statistics(estimates[columns], errors) / sizes, -_HUGE, _HUGE)
            statistic = uncorrelated @ uncorrelated
            if freedom:
                statistic = statistic / count
                p_value = fdtrc(count, freedom, statistic)
            else:
                p_value = chdtrc(count, statistic)
            yield number, statistic, count, max(p_value, _TINY)
