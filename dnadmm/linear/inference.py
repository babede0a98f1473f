"""Standard errors, confidence intervals and p-values of an unpenalised fit, as a pooled GLM gives them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dnadmm.arrays import Additive, Floats
from dnadmm.limits import MAX_SHARED_COLUMNS
from dnadmm.linear.regression import Regression
from dnadmm.study import Study, loss_names

_SINGULAR = 1e-12


@dataclass(frozen=True)
class Information(Additive):
    """The Hessian at the optimum, and the loss there summed from the rows themselves."""

    hessian: Floats
    loss: float

    @classmethod
    def of(cls, regression: Regression, x: Floats) -> "Information":
        (loss,) = regression.row_losses()
        return cls(regression.mean_weight * loss.curvature(x).dense(), regression.mean_weight * loss.value(x))


@dataclass(frozen=True)
class Inference:
    """A row for each column in the fit: its standard error, the ends of its 95% interval, and its p-value.

    There are no rows if those are not identified.
    """

    table: Floats


def why_not(study: Study, size: int) -> str:
    """The reason that this study gets no standard errors, if there is one."""
    if study.penalties or study.bounded:
        return "Standard errors are not offered for a penalised or bounded fit: the usual ones do not hold."
    if not study.family.likelihood or len(study.targets) > 1:
        return (
            f"Standard errors are offered for one target, with the {loss_names(lambda f: f.likelihood)} loss."
        )
    if study.masked and not study.shares(size):
        return f"Standard errors are offered for at most {MAX_SHARED_COLUMNS:,} coefficients."
    if not study.shares(size):
        return "For standard errors, add --share-curvature, which discloses summed Hessians."
    return ""


def why_none(regression: Regression, examined: bool) -> str:
    """The reason that `infer` gave no rows."""
    if regression.rows <= regression.scaling.live.sum():
        return "No standard errors: there are no more rows than coefficients."
    if examined:
        return "No standard errors: the rows that the fit rests on do not determine every coefficient."
    return (
        "No standard errors: a column is constant, or follows from others exactly or nearly, so some "
        "coefficients may be arbitrary or wrong. A new run with every site upgraded would tell."
    )


def infer(regression: Regression, x: Floats, pooled: Information, fitted: NDArray[np.bool_]) -> Inference:
    """For the `fitted` columns. Student's t where the dispersion is estimated, and otherwise the normal."""
    from scipy.special import ndtr, ndtri, stdtr, stdtrit

    values, vectors = np.linalg.eigh(pooled.hessian[np.ix_(fitted, fitted)])
    freedom, estimates_variance = regression.rows - len(values), regression.family.estimates_dispersion
    if not len(values) or values[0] <= _SINGULAR * values[-1] or (estimates_variance and freedom < 1):
        return Inference(np.zeros((0, 4)))
    coordinates = regression.coordinates
    root = np.zeros((len(values), len(x)))  # the covariance is rootᵀ·root
    root[:, fitted] = (vectors / np.sqrt(values)).T / coordinates.scale[fitted]
    root[:, -1] -= root @ coordinates.centre
    errors = np.linalg.norm(regression.basis.linear(root) if regression.basis else root, axis=0)[fitted]
    if estimates_variance:
        errors *= np.sqrt(2 * pooled.loss / freedom)
    estimates = regression.model(x)[0, fitted]
    tail = -np.abs(estimates) / np.maximum(errors, np.finfo(float).tiny)
    margin = errors * (stdtrit(freedom, 0.975) if estimates_variance else ndtri(0.975))
    p_values = 2 * (stdtr(freedom, tail) if estimates_variance else ndtr(tail))
    return Inference(np.column_stack([errors, estimates - margin, estimates + margin, p_values]))
