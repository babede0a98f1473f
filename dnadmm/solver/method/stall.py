"""Telling a fit that is slow from one that will never end."""

import math
from collections.abc import Sequence

import numpy as np

from dnadmm.solver.method.search import Decision

_PATIENCE, _BLIND_PATIENCE = 100, 20  # checks
_RESIDUAL_GAIN, _OBJECTIVE_GAIN = 0.2, 1e-4  # relative, since the last progress
_CRAWL = 0.05  # the objective's gain instead, once only a weak penalty is left to move the point


class Stall:
    """A fit has stalled once it has gone without progress for long, and for longer than it ever made any."""

    def __init__(self, tol: float) -> None:
        self._tol, self._crawling = tol, False
        self._endless = tol < np.finfo(float).eps  # nobody expects that: it asks for all the rounds
        self._checks = self._last_progress = 0
        self._residual = self._objective = math.inf

    def after(self, decisions: Sequence[Decision], blind: bool) -> bool:
        """`blind` is a wide fit by secants. They cannot learn that a direction is flat, so they crawl."""
        self._checks += 1
        residual = max(decision.residual for decision in decisions)
        objective = sum(decision.objective for decision in decisions)
        self._crawling |= blind and residual <= self._tol
        gain = _CRAWL if residual <= self._tol else _OBJECTIVE_GAIN
        fell = self._objective - objective > gain * abs(objective) and not self._crawling
        if fell or residual < (1 - _RESIDUAL_GAIN) * self._residual:
            self._residual, self._objective, self._last_progress = residual, objective, self._checks
        patience = _BLIND_PATIENCE if self._crawling else max(_PATIENCE, self._last_progress)
        return self._checks - self._last_progress > patience and not self._endless
