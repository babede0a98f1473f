"""Cut arrays into sites, fit them in the simulator, and find the pooled lasso to compare the fit with."""

import warnings

import numpy as np

from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.simulator import Simulator
from dnadmm.data.dataset import Dataset
from dnadmm.study import Study


def dataset(x, y):
    """Make a data set with the features x0, x1, … and the target y, or y0, y1, … if `y` is a matrix."""
    targets = {"y": y} if y.ndim == 1 else {f"y{at}": column for at, column in enumerate(y.T)}
    return Dataset({f"x{at}": column for at, column in enumerate(x.T)}, targets)


def cut(x, y, sites):
    """Cut the rows into a data set for each site. `sites` is their number, or the rows at which to cut."""
    return [dataset(*part) for part in zip(np.array_split(x, sites), np.array_split(y, sites), strict=True)]


def simulator(datasets, edges=None, **options):
    """Make a simulator with the agents s0, s1, …. `edges` pair their numbers; `options` are the study's."""
    tasks = {f"s{at}": SiteTask(part) for at, part in enumerate(datasets)}
    targets = [] if "formula" in options else list(datasets[0].targets)
    study = Study.parse({"target": targets, **options})
    if edges:
        edges = [(f"s{one}", f"s{other}") for one, other in edges]
    return Simulator(study, tasks, edges)


def fit(x, y, sites=3, edges=None, **options):
    """Cut the rows into sites, run the simulator to its end, and return the answer."""
    return simulator(cut(x, y, sites), edges, **options).run()


def slopes(model):
    """Return the coefficients, without the intercept, of a `Model` or of the contents of a model.json."""
    coefficients = model["coefficients"] if isinstance(model, dict) else model.coefficients
    return np.array(list(coefficients.values()))


def lasso(x, y, l1, standardize=False, intercept=True):
    """Return the slopes and the intercept of scikit-learn's optimum on the pooled rows."""
    from sklearn.linear_model import Lasso

    units = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0) if standardize else 1.0
    with warnings.catch_warnings():  # with unlike scales, rounding keeps its duality gap above this tolerance
        warnings.filterwarnings("ignore", "Objective did not converge")
        found = Lasso(l1, fit_intercept=intercept, tol=1e-13, max_iter=10**5).fit(x / units, y)
    return found.coef_ / units, found.intercept_
