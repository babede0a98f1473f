"""Harrell's concordance: how often the row that fails first has the higher risk."""

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses.risk_sets import RiskSets, SurvivalTimes, ranks

_SAME_RISK = 1e-13  # equal rows can get predictors that differ in the last digits


def count_pairs(survival: SurvivalTimes, sets: RiskSets, eta: Floats, weights: Floats) -> Floats:
    """Count the concordant, discordant and tied pairs of an event and a row that outlasts it, as R does.

    A pair counts as the product of its weights. The concordant pairs are the inversions between the order of
    time and the order of risk.
    """
    if not (sets.low < sets.high).any():
        return np.zeros(3)
    times, risks, as_event, as_survivor = _records_by_risk(survival, sets, eta, weights)

    # A record ties with the events that have its risk and an earlier time.
    events_before = np.append(0.0, np.cumsum(as_event)[:-1])
    new_risk = np.diff(risks, prepend=-1) > 0
    new_time = np.diff(times, prepend=-1) > 0
    before_own_time = np.maximum.accumulate(events_before * (new_risk | new_time))
    before_own_risk = np.maximum.accumulate(events_before * new_risk)
    tied = as_survivor @ (before_own_time - before_own_risk)

    by_time = np.argsort(times, kind="stable")
    concordant = _inversions(by_time, later=as_survivor[by_time], earlier=as_event[by_time])

    failed_before = np.concatenate([[0.0], np.cumsum(np.bincount(sets.time, weights[sets.events]))])
    pairs = weights @ (failed_before[sets.high] - failed_before[sets.low])
    return np.maximum([concordant, pairs - concordant - tied, tied], 0.0)


def _records_by_risk(
    survival: SurvivalTimes, sets: RiskSets, eta: Floats, weights: Floats
) -> tuple[Indices, Indices, Floats, Floats]:
    """Return each record's time, rank of risk, weight as an event and weight as a survivor.

    A row has a record at its end, which pairs it with all earlier events. A row that enters late has a second
    at its start, whose negative weight takes back the pairs from before then. They are sorted by risk, and
    then by time.
    """
    outlasts = sets.low < sets.high
    fails = np.zeros(len(eta), bool)
    fails[sets.events] = True
    (late,) = (outlasts & (survival.start > survival.origin)).nonzero()

    ends = 2 * sets.high  # events have the odd times, and other records fall between them
    ends[sets.events] = 2 * sets.time + 1
    times = np.append(ends, 2 * sets.low[late])
    # An earlier stratum's ranks are all lower, so its events are never counted.
    risks = survival.origin * len(eta) + ranks(eta, _SAME_RISK)
    risks = np.append(risks, risks[late])
    as_event = np.append(weights * fails, np.zeros(len(late)))
    as_survivor = np.append(weights * outlasts, -weights[late])

    order = np.lexsort((times, risks))
    return times[order], risks[order], as_event[order], as_survivor[order]


def _inversions(places: Indices, later: Floats, earlier: Floats) -> float:
    """Return Σ earlier[i]·later[j] over i < j with places[i] > places[j], where `places` is a permutation.

    Each pair is counted at the highest bit in which its places differ, as in a radix sort.
    """
    size = 1 << (len(places) - 1).bit_length()  # the next power of two
    later = np.pad(later, (0, size - len(places)))
    earlier = np.pad(earlier, (0, size - len(places)))
    places = np.concatenate([places, np.arange(len(places), size)])
    total = 0.0
    while size > 1:  # each run of this size has the places that agree in all higher bits
        has_bit = (places & (size // 2)) > 0
        total += np.vdot((earlier * has_bit).reshape(-1, size).cumsum(axis=1), later * ~has_bit)
        order = np.argsort(has_bit, kind="stable")
        places, later, earlier = places[order], later[order], earlier[order]
        size //= 2
    return float(total)
