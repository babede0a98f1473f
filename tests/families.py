"""A row for each plain family: a target that suits it, its summed loss in CVXPY, and any options for it."""

from collections import namedtuple

import numpy as np

Reference = namedtuple("Reference", "target loss options", defaults=[{}])

REFERENCES = {
    "squared": Reference(
        lambda eta, rng: 3 + eta + 0.5 * rng.normal(size=len(eta)),
        lambda cp, eta, y: cp.sum_squares(eta - y) / 2,
    ),
    "huber": Reference(
        lambda eta, rng: 3 + eta + rng.standard_t(2, size=len(eta)),
        lambda cp, eta, y: cp.sum(cp.huber(eta - y, 0.8)) / 2,
        {"huber_delta": 0.8},
    ),
    "logistic": Reference(
        lambda eta, rng: (rng.random(len(eta)) < 1 / (1 + np.exp(-eta))).astype(float),
        lambda cp, eta, y: cp.sum(cp.logistic(eta)) - y @ eta,
    ),
    "poisson": Reference(
        lambda eta, rng: rng.poisson(np.exp(1 + eta / 2)).astype(float),
        lambda cp, eta, y: cp.sum(cp.exp(eta)) - y @ eta,
    ),
    "gamma": Reference(
        lambda eta, rng: rng.gamma(3, np.exp(eta / 2)),
        lambda cp, eta, y: y @ cp.exp(-eta) + cp.sum(eta),
    ),
}
