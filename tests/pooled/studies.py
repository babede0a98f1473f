"""One awkward cohort, and each likelihood on its pooled rows, written without the product."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq, minimize
from scipy.special import digamma, expit, log_softmax, logsumexp, softmax

SIZES = (70, 45, 1, 2, 6, 56)
TERMS = ["age", "dose", "sex", "noise"]
RIGHT = " ~ " + " + ".join(TERMS)
MODES = {"open": {}, "shared": {"share_curvature": True}, "masked": {"masked": True}}


def cohort(seed=0, sizes=SIZES, spread=0.7):
    """Sites differ in age and in risk. Times tie heavily, and site 4 has no event of any kind."""
    rng, site = np.random.default_rng(seed), np.repeat(range(len(sizes)), sizes)
    rows, some = len(site), site != 4
    t = pd.DataFrame({"site": site, "age": rng.normal(55 + 2 * site, 9), "dose": rng.gamma(4, 0.5, rows)})
    t["sex"], t["noise"] = rng.integers(0, 2, rows), rng.normal(size=rows)
    t["w"], t["years"] = rng.integers(1, 9, rows) / 2, rng.uniform(0.5, 3, rows)
    t["id"], t["ward"] = rng.integers(0, 20, rows), rng.choice(["east", "west"], rows)
    eta = 0.04 * (t.age - 60) - 0.5 * (t.dose - 2) + 0.6 * t.sex + spread * np.cos(2 * site)
    t["y"], t["cost"] = eta + rng.normal(size=rows), rng.gamma(3, np.exp(eta))
    t["ill"], t["falls"] = some * rng.binomial(1, expit(eta)), some * rng.poisson(np.exp(eta))
    t["visits"] = some * rng.poisson(rng.gamma(2, np.exp(eta)))
    t["grade"] = (np.outer(eta, [0, 1, -0.6]) + rng.gumbel(size=(rows, 3))).argmax(axis=1)
    t["time"], t["died"] = np.ceil(4 * rng.exponential(np.exp(-eta))), some * rng.binomial(1, 0.75, rows)
    t["entry"] = np.floor(t.time * rng.random(rows))
    return t


# Each of these takes rows, and gives their loss and its derivative as a function of η.


def squared(t):
    y, w = t.y.to_numpy(), t.weight.to_numpy()
    return lambda eta: (w @ (eta - y) ** 2 / 2, w * (eta - y))


def logistic(t):
    y, w = t.ill.to_numpy(), t.weight.to_numpy()
    return lambda eta: (w @ (np.logaddexp(0, eta) - y * eta), w * (expit(eta) - y))


def poisson(t):
    y, w = t.falls.to_numpy(), t.weight.to_numpy()
    return lambda eta: (w @ (np.exp(eta) - y * eta), w * (np.exp(eta) - y))


def gamma(t):
    y, w = t.cost.to_numpy(), t.weight.to_numpy()
    return lambda eta: (w @ (y * np.exp(-eta) + eta), w * (1 - y * np.exp(-eta)))


def negbin(t):
    """At the θ that is best for η."""
    y, w = t.visits.to_numpy(), t.weight.to_numpy()

    def loss(eta):
        mean = np.exp(eta)
        theta = best_theta(y, mean, w)
        value = -w @ stats.nbinom.logpmf(y, theta, theta / (theta + mean))
        return value, w * theta * (mean - y) / (theta + mean)

    return loss


def best_theta(y, mean, w):

    def score(theta):
        return w @ (
            digamma(y + theta) - digamma(theta) - np.log1p(mean / theta) + (mean - y) / (theta + mean)
        )

    return brentq(score, 1e-3, 1e4, xtol=1e-14)


def multinomial(t):
    y, w = np.eye(3)[t.grade], t.weight.to_numpy()[:, None]
    return lambda eta: (-(w * y * log_softmax(eta, axis=1)).sum(), w * (softmax(eta, axis=1) - y))


def cox(t, late=False):
    """With a row of the matrix for each event: its risk set, with Efron's shares of those tied with it."""
    start, stop, w = late * t.entry.to_numpy(), t.time.to_numpy(), t.weight.to_numpy()
    strata = (t.site.astype(str) + t.ward * int(late)).to_numpy()
    died, shares, counts = t.died.to_numpy() > 0, [], []
    for stratum, time in sorted(set(zip(strata[died], stop[died], strict=True))):
        at_risk = (strata == stratum) & (start < time) & (time <= stop)
        tied = at_risk & died & (stop == time)
        shares += [w * (at_risk - tied * gone / tied.sum()) for gone in range(tied.sum())]
        counts += [w[tied].mean()] * tied.sum()
    shares, counts = np.array(shares), np.array(counts)

    def loss(eta):
        sums = shares @ np.exp(eta)
        return counts @ np.log(sums) - w * died @ eta, np.exp(eta) * (counts / sums @ shares) - w * died

    return loss


@dataclass(frozen=True)
class Case:
    left: str
    options: dict
    likelihood: Callable
    more: str = ""  # of the formula
    classes: tuple = ()  # the shape of a row's η

    def study(self, more="", **options):
        return {"formula": self.left + RIGHT + self.more + more, **self.options, **options}

    def free_columns(self, t):
        if "site_effects" in self.options:
            return pd.get_dummies(t.site).to_numpy(float)
        return np.ones((len(t), int(self.options["loss"] != "cox")))

    def informative(self, t):
        """A site with one outcome only has an infinite intercept of its own, and no loss."""
        if "site_effects" not in self.options or self.left not in ("ill", "falls", "visits"):
            return t
        outcomes = t.groupby("site")[self.left]
        return t[(outcomes.transform("max") > 0) & ((outcomes.transform("min") == 0) | (self.left != "ill"))]

    def solve(self, t, l1=0.0, l2=0.0, lower=None):
        """The coefficients, the intercepts and the loss. The rows have a `weight` and an `offset`."""
        total, t = t.weight.sum(), self.informative(t)
        x, free, loss = t[TERMS].to_numpy(float), self.free_columns(t), self.likelihood(t)
        centre, scale = x.mean(axis=0), x.std(axis=0)
        columns = np.hstack([(x - centre) / scale, (centre - x) / scale, free])  # w is a difference of two
        units, offset = np.tile(1 / scale, 2), t.offset.to_numpy()

        def split(z):
            z = z.reshape(-1, *self.classes)
            return z, ((z[:4] - z[4:8]).T / scale).T

        def objective(z):
            z, w = split(z)
            value, slopes = loss(((columns @ z).T + offset).T)
            gradient = columns.T @ slopes / total
            gradient[:8] += ((l1 + l2 * np.concatenate([w, -w])).T * units).T
            return value / total + l1 * (z[:8].T * units).sum() + l2 / 2 * (w**2).sum(), gradient.ravel()

        each = int(np.prod(self.classes))
        bounds = [(0, None)] * 4 * each + [(0, None if lower is None else 0)] * 4 * each
        bounds += [(None, None)] * free.shape[1] * each
        options = {"ftol": 0, "gtol": 1e-11, "maxcor": 50}
        z = np.zeros(len(bounds))
        for _ in range(4):  # L-BFGS-B can give up early where only a weak ridge curves the objective
            z = minimize(objective, z, jac=True, bounds=bounds, options=options).x
        z, w = split(z)
        return w, z[8:] - centre @ w, loss(((columns @ z).T + offset).T)[0]


CASES = {
    "cox": Case("Surv(time, died)", {"loss": "cox"}, cox),
    "cox, late entry": Case(
        "Surv(entry, time, died)", {"loss": "cox"}, lambda t: cox(t, late=True), " + strata(ward)"
    ),
    "gamma": Case("cost", {"loss": "gamma"}, gamma),
    "negbin": Case("visits", {"loss": "negbin"}, negbin),
    "multinomial": Case("grade", {"loss": "multinomial"}, multinomial, classes=(3,)),
} | {
    f"fixed, {loss.__name__}": Case(left, {"loss": loss.__name__, "site_effects": "fixed"}, loss)
    for left, loss in {
        "y": squared,
        "ill": logistic,
        "falls": poisson,
        "cost": gamma,
        "visits": negbin,
    }.items()
}
RANDOM = {
    f"random, {loss.__name__}": Case(left, {"loss": loss.__name__, "site_effects": "random"}, loss)
    for left, loss in {"y": squared, "ill": logistic, "falls": poisson}.items()
}


def integrated(case, t):
    """Minus the log likelihood in (coefficients, intercept, site_sd), by a plain sum over a fine grid."""
    u, sites = np.linspace(-8, 8, 641), [part for _, part in t.groupby("site")]
    cost = {logistic: lambda eta: np.logaddexp(0, eta), poisson: np.exp}[case.likelihood]
    parts = [[s[key].to_numpy(float) for key in (TERMS, case.left, "weight", "offset")] for s in sites]

    def loss(z):
        total = 0.0
        for x, y, w, offset in parts:
            eta = x @ z[:-2] + z[-2] + offset + z[-1] * u[:, None]
            total -= logsumexp((y * eta - cost(eta)) @ w + stats.norm.logpdf(u), b=u[1] - u[0])
        return total

    return loss


def coefficients(model):
    """Shape (terms,), or (terms, classes)."""
    found = np.array([[slopes[name] for name in TERMS] for _, slopes in model.by_target().values()]).T
    return found[:, 0] if found.shape[1] == 1 else found


def errors(model):
    return np.array([model.inference.coefficients[name].standard_error for name in TERMS])
