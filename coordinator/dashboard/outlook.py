"""This module judges from a run's checks how far it has come, and how far it has to go.

A run that follows a path of penalties makes one fit for each. Any other run has a single fit.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from statistics import linear_regression

from coordinator.board import Point

_LEAST_CHECKS = 3  # to draw a line through
_RECENT_FITS = 5  # by whose length the fits to come are judged
_FURTHEST = 50  # times the rounds so far: a plateau says nothing about when it will end


def fraction_done(history: Sequence[Point], tolerance: float) -> float:
    """Return how much of the run is done, from 0 to 1.

    Each fit has an equal share, which fills as its best residual falls to the tolerance on a log scale.
    """
    if not history:
        return 0.0
    last = history[-1]
    residuals = [max(point.residual, tolerance) for point in _current_fit(history)] or [1.0]
    log_start = math.log(max(residuals[0], 1.0))
    fallen = max(0.0, log_start - math.log(min(residuals)))
    of_current_fit = fallen / (log_start - math.log(tolerance))
    of_run = (last.fit - 1 + of_current_fit) / max(last.fits, 1)
    return min(max(of_run, 0.0), 1.0)


def rounds_left(history: Sequence[Point], tolerance: float, now: int) -> int | None:
    """Estimate the rounds that remain after round `now`.

    Return None if it is too early to say, or if the residual is not falling.
    """
    if not history:
        return None
    last = history[-1]
    if last.fit < last.fits:
        after_last_check = _rounds_to_end_of_path(history)
    else:
        after_last_check = _rounds_to_tolerance(history, tolerance)
        if after_last_check is None and 1 < last.fit == last.fits:  # earlier fits are still a guide
            after_last_check = _rounds_to_end_of_path(history)
    if after_last_check is None:
        return None
    return max(1, math.ceil(last.round + after_last_check - now))


def seconds_per_round(history: Sequence[Point]) -> float | None:
    """Return the mean time of a round in the later half of the history, or None if it is too short."""
    recent = history[len(history) // 2 :]
    if len(recent) < 2 or recent[-1].seconds <= recent[0].seconds:
        return None
    return (recent[-1].seconds - recent[0].seconds) / (recent[-1].round - recent[0].round)


def _current_fit(history: Sequence[Point]) -> list[Point]:
    """Return the checks of the latest fit that have a finite residual."""
    fit = history[-1].fit
    return [point for point in history if point.fit == fit and 0 <= point.residual < math.inf]


def _rounds_to_tolerance(history: Sequence[Point], tolerance: float) -> float | None:
    """Estimate the rounds from the last check until the current fit converges.

    Convergence is linear, so this extends a straight line through the later half of the log residuals.
    """
    points = _current_fit(history)
    if len(points) < _LEAST_CHECKS:
        return None
    log_residuals = [math.log(max(point.residual, tolerance)) for point in points]
    best_so_far = list(accumulate(log_residuals, min))
    gap = best_so_far[-1] - math.log(tolerance)
    if not gap:
        return 0.0
    start = min(len(points) // 2, len(points) - _LEAST_CHECKS)
    slope, _ = linear_regression([point.round for point in points[start:]], best_so_far[start:])
    fall_per_round = -slope
    is_within_reach = gap < fall_per_round * _FURTHEST * points[-1].round
    return gap / fall_per_round if is_within_reach else None


def _rounds_to_end_of_path(history: Sequence[Point]) -> float | None:
    """Estimate the rounds from the last check until the last fit of the path ends.

    The residual jumps with each new penalty, so the fits to come are judged by the length of the last few.
    """
    last = history[-1]
    last_round_of_fit = {point.fit: point.round for point in history if point.fit < last.fit}
    if len(last_round_of_fit) < 2:
        return None
    recent = list(last_round_of_fit.items())[-_RECENT_FITS - 1 :]
    oldest_fit, oldest_end = recent[0]
    newest_fit, newest_end = recent[-1]
    rounds_per_fit = (newest_end - oldest_end) / (newest_fit - oldest_fit)
    left_in_current_fit = max(0.0, rounds_per_fit * (last.fit - newest_fit) - (last.round - newest_end))
    return left_in_current_fit + rounds_per_fit * (last.fits - last.fit)
