"""Made-up rows with a target for every model, and fits on them by site."""

import warnings

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from dnadmm import ConsensusClassifier, ConsensusRegressor

MODES = {"open": {}, "shared": {"share_curvature": True}, "masked": {"masked": True}}


def rows(seed=0, count=180):
    """Draw a table of three sites. `size` is the same throughout a site."""
    rng, site = np.random.default_rng(seed), np.arange(count) % 3
    a, b = rng.normal(size=count) + site, rng.normal(size=count)
    eta = 0.6 * a - 0.5 * b + np.array([0.8, -1.2, -0.9])[site]
    utilities = np.column_stack([0 * a, a / 2 - 0.5, b, -b / 2]) + rng.gumbel(size=(count, 4))
    return pd.DataFrame(
        {
            "site": np.array(["north", "south", "east"])[site],
            "a": a,
            "b": b,
            "size": np.array([0.1, 0.7, 0.3])[site],
            "ward": rng.choice(["x", "y"], count),
            "level": eta + rng.normal(size=count),
            "ill": (rng.logistic(size=count) < eta) * 1,
            "visits": rng.poisson(np.exp(1 + eta / 2) * rng.gamma(2, 1 / 2, count)),
            "kind": np.array(list("pqrs"))[utilities.argmax(axis=1)],
            "days": np.ceil(20 * rng.exponential(np.exp(-eta))),
            "died": (rng.random(count) < 0.7) * 1,
        }
    )


def fit(frame, formula, loss=None, **options):
    """Fit a regressor or, with no loss, a classifier. Its status tells whether it converged."""
    estimator = ConsensusRegressor(loss=loss) if loss else ConsensusClassifier()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return estimator.set_params(formula=formula, **options).fit(frame, sites=frame["site"])
