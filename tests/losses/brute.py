"""Slow and plain versions of what the losses compute, and what every loss must satisfy."""

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from dnadmm.solver.losses.design import Design


def drawn_design(rng, rows, size, form):
    """Return a random design, and the same numbers as a plain matrix."""
    matrix = rng.normal(size=(rows, size)) * (rng.random((rows, size)) < 0.6)
    shift = rng.normal(size=size) / 4
    if form == "sparse":
        return Design(sparse.csr_array(matrix), shift), matrix + shift
    return Design(np.asfortranarray(matrix + shift), 0 * shift), matrix + shift


def differences(function, x, step=1e-5):
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))])


def check_derivatives(loss, x, tolerance=1e-7):
    def gradient(x):
        return loss.evaluate(x[None])[1][0]

    values, gradients = loss.evaluate(np.array([x / 2, x]))
    np.testing.assert_allclose(values, [loss.value(x / 2), loss.value(x)], rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(gradients[1], differences(loss.value, x), rtol=1e-7, atol=1e-7)
    curvature, shift = loss.curvature(x), np.arange(1.0, len(x) + 1)
    hessian, columns = curvature.dense(), np.array([len(x) - 1, 0, 1])
    np.testing.assert_allclose(hessian, differences(gradient, x), rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(curvature.diagonal(), hessian.diagonal(), atol=1e-11)
    np.testing.assert_allclose(curvature.block(columns, 1), hessian[np.ix_(columns[1:], columns)], atol=1e-11)
    np.testing.assert_allclose((hessian + np.diag(shift)) @ curvature.factorise(shift)(x), x, atol=1e-10)


def efron_terms(eta, start, stop, event, strata, weights):
    """Yield for each event its ties, their mean weight, the log denominator, and each row's chance."""
    fails = (event > 0) & (weights > 0)
    for stratum, time in sorted(set(zip(strata[fails], stop[fails], strict=True))):
        at_risk = (strata == stratum) & (start < time) & (time <= stop) & (weights > 0)
        tied = at_risk & fails & (stop == time)
        for gone in np.arange(tied.sum()) / tied.sum():
            logs = eta[at_risk] + np.log((weights * (1 - gone * tied))[at_risk])
            chances = np.zeros(len(eta))
            chances[at_risk] = np.exp(logs - logsumexp(logs))
            yield tied, weights[tied].mean(), logsumexp(logs), chances


def efron(matrix, x, offset, start, stop, event, strata, weights):
    """Return the partial log likelihood, each row's weighted score residual, and the information."""
    eta = matrix @ x + offset
    value, scores, information = weights * event @ eta, np.zeros(matrix.shape), np.zeros((len(x), len(x)))
    for tied, weight, log_denominator, chances in efron_terms(eta, start, stop, event, strata, weights):
        centred = matrix - chances @ matrix
        value -= weight * log_denominator
        scores += (weights * tied / tied.sum() - weight * chances)[:, None] * centred
        information += weight * (centred.T * chances) @ centred
    return value, scores, information


def pairs(eta, start, stop, event, strata, weights):
    """Count the concordant, discordant and tied pairs."""
    counts = np.zeros(3)
    for at in np.flatnonzero(event):
        outlasts = (stop > stop[at]) | (stop == stop[at]) & (event == 0)
        others = weights * ((strata == strata[at]) & (start < stop[at]) & outlasts)
        counts += weights[at] * (np.array([eta < eta[at], eta > eta[at], eta == eta[at]]) @ others)
    return counts
