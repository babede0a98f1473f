"""Harrell's concordance: how often the row that fails first has the higher risk."""

import numpy as np

from dnadmm.arrays import Floats, Indices
from dnadmm.losses.risk_sets import RiskSets, Survival, ranks

_SAME_RISK = 1e-13  # equal rows can get predictors that differ in the last digits


def count_pairs(survival: Survival, sets: RiskSets, eta: Floats, weights: Floats) -> Floats:
    """The concordant, discordant and tied pairs of an event and a row that outlasts it, as R counts them.

    A pair counts as the product of its weights. Events, and both ends of each row's range, are put in order
    of time. A row then gains the events before its end, and loses those before its start.
    """
    (rows,) = (sets.low < sets.high).nonzero()
    if not len(rows):
        return np.zeros(3)
    late = rows[survival.start[rows] > survival.origin[rows]]
    times = np.concatenate([2 * sets.time + 1, 2 * sets.high[rows], 2 * sets.low[late]])
    signs = np.repeat([0.0, 1.0, -1.0], [len(sets.events), len(rows), len(late)])
    order = np.argsort(times)
    members, signs = np.concatenate([sets.events, rows, late])[order], signs[order]
    # An earlier stratum's keys are all lower, so its events are never counted.
    keys = (survival.origin * len(eta) + ranks(eta, _SAME_RISK))[members]
    gives, takes = weights[members] * (signs == 0), weights[members] * signs

    by_key = np.argsort(keys, kind="stable")
    given, sorted_keys = np.cumsum(gives[by_key]) - gives[by_key], keys[by_key]
    tied = takes[by_key] @ (given - given[np.searchsorted(sorted_keys, sorted_keys)])
    concordant = _inversions(by_key, gives[by_key], takes[by_key])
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
