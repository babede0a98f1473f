"""Telling a fit that is slow from one that will never end."""

import math
from collections.abc import Sequence

import numpy as np

from dnadmm.solver.method.search import Decision

# The checks that a fit may go without progress.
_PATIENCE = 100
_CRAWLING_PATIENCE = 20

# What counts as progress: a relative fall since the last progress.
_RESIDUAL_GAIN = 0.2
_OBJECTIVE_GAIN = 1e-4
_LATE_OBJECTIVE_GAIN = 0.05  # within the tolerance, where only a weak penalty is left to move the point


class StallDetector:
    """Watches one fit. It has stalled once it has made no progress for long, and longer than it made any."""

    def __init__(self, tol: float) -> None:
        self._tol = tol
        self._never_stalls = tol < np.finfo(float).eps  # nobody expects to reach that: it asks for all rounds
        self._crawling = False
        self._checks = 0
        # The check that last made progress, and its figures.
        self._last_progress = 0
        self._residual = math.inf
        self._objective = math.inf

    def after(self, decisions: Sequence[Decision], blind: bool) -> bool:
        """Take one check's decisions, one for each solver, and return whether the fit has stalled.

        `blind` means a wide fit whose model comes from secants. They cannot learn that a direction is flat,
        so such a fit crawls once it is within the tolerance, and only its residual then counts as progress.
        """
        self._checks += 1
        residual = max(decision.residual for decision in decisions)
        objective = sum(decision.objective for decision in decisions)
        within_tolerance = residual <= self._tol
        if blind and within_tolerance:
            self._crawling = True

        gain = _LATE_OBJECTIVE_GAIN if within_tolerance else _OBJECTIVE_GAIN
        objective_fell = self._objective - objective > gain * abs(objective)
        residual_fell = residual < (1 - _RESIDUAL_GAIN) * self._residual
        if residual_fell or (objective_fell and not self._crawling):
            self._last_progress = self._checks
            self._residual = residual
            self._objective = objective

        patience = _CRAWLING_PATIENCE if self._crawling else max(_PATIENCE, self._last_progress)
        return self._checks - self._last_progress > patience and not self._never_stalls
