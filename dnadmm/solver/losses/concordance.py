"""Harrell's concordance: how often the row that fails first has the higher risk."""

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses.risk_sets import RiskSets, Survival, ranks

_SAME_RISK = 1e-13  # equal rows can get predictors that differ in the last digits


def count_pairs(survival: Survival, sets: RiskSets, eta: Floats, weights: Floats) -> Floats:
    """The concordant, discordant and tied pairs of an event and a row that outlasts it, as R counts them.

    A pair counts as the product of its weights. A row takes the events before its end, and gives back those
    before its start, so the concordant pairs are the inversions between the orders of time and of risk.
    """
    outlasts, fails = sets.low < sets.high, np.zeros(len(eta), bool)
    if not outlasts.any():
        return np.zeros(3)
    ends, fails[sets.events] = 2 * sets.high, True
    ends[sets.events] = 2 * sets.time + 1
    (late,) = (outlasts & (survival.start > survival.origin)).nonzero()
    # An earlier stratum's keys are all lower, so its events are never counted.
    times, keys = np.append(ends, 2 * sets.low[late]), survival.origin * len(eta) + ranks(eta, _SAME_RISK)
    order = np.lexsort((times, keys := np.append(keys, keys[late])))
    times, keys = times[order], keys[order]
    gives = np.append(weights * fails, np.zeros(len(late)))[order]
    takes = np.append(weights * outlasts, -weights[late])[order]

    given, new_key = np.append(0.0, np.cumsum(gives)[:-1]), np.diff(keys, prepend=-1) > 0
    before_time = np.maximum.accumulate(given * (new_key | (np.diff(times, prepend=-1) > 0)))
    tied = takes @ (before_time - np.maximum.accumulate(given * new_key))
    by_time = np.argsort(times, kind="stable")
    concordant = _inversions(by_time, takes[by_time], gives[by_time])
    failed = np.concatenate([[0.0], np.cumsum(np.bincount(sets.time, weights[sets.events]))])
    pairs = weights @ (failed[sets.high] - failed[sets.low])
    return np.maximum([concordant, pairs - concordant - tied, tied], 0.0)


def _inversions(places: Indices, later: Floats, earlier: Floats) -> float:
    """Σ earlier[i]·later[j] over i < j with places[i] > places[j], for a permutation, one bit at a time."""
    size, total = 1 << (len(places) - 1).bit_length(), 0.0
    later, earlier = (np.pad(each, (0, size - len(places))) for each in (later, earlier))
    places = np.concatenate([places, np.arange(len(places), size)])
    while size > 1:  # each run of this size has the places that agree in all higher bits
        high = places & (size // 2) > 0
        total += np.vdot((earlier * high).reshape(-1, size).cumsum(axis=1), later * ~high)
        order = np.argsort(high, kind="stable")
        places, later, earlier, size = places[order], later[order], earlier[order], size // 2
    return float(total)
