"""Tune a method by a race: all its settings iterate side by side, and the first to converge wins.

A setting is a step and a variant, which is the value of a second parameter if the method has one.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count, product
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from benchmarks.rounds.case import Case
from benchmarks.rounds.counting import CAP, confirmed_at
from dnadmm.base.arrays import Floats

_STEPS_PER_OCTAVE = 8
_DIVERGED = 1e8
_GRACE_ROUNDS = 500  # before which no setting is dropped for being slow

ErrorMeasure: TypeAlias = Callable[[Floats], Floats]  # from a batch to the error of each setting


class TunableMethod(Protocol):
    """A method that can iterate under many settings at once.

    Its state is a named tuple of arrays with the settings along axis 1. The field `x` holds the estimates.
    """

    name: str
    rounds_per_iteration: int
    octaves: range  # the coarse grid is 2^octave / L, with L the largest curvature of a site at the optimum
    variants: Sequence[float]  # of a second parameter; the coarse grid uses the first

    def start(self, steps: Floats, variants: Floats) -> Any:
        """Return the first state. Both arguments have shape (settings,)."""

    def advance(self, state: Any) -> Any:
        """Return the state after one more iteration."""


@dataclass(frozen=True)
class BestSetting:
    """The setting that won a race, and the rounds that it needed."""

    step: float
    variant: float
    rounds: int | None  # None if no setting converges within the cap; this one then came closest


def tune(
    method: TunableMethod, case: Case, error: ErrorMeasure, tolerance: float, cap: int = CAP
) -> BestSetting:
    """Race steps that are powers of two, and then a finer grid up to an octave either side of the winner."""
    curvature = np.linalg.eigvalsh(case.objective.hessians(case.optimum)).max()
    steps = 2.0 ** np.array(method.octaves) / curvature
    coarse = race(method, product(steps, method.variants[:1]), error, tolerance, cap)
    if coarse.step in (steps[0], steps[-1]):
        raise ArithmeticError(f"{method.name} on {case.name} is best at an end of its grid: widen `octaves`")
    fractions_of_octave = np.arange(1 - _STEPS_PER_OCTAVE, _STEPS_PER_OCTAVE) / _STEPS_PER_OCTAVE
    steps = coarse.step * 2**fractions_of_octave
    return race(method, product(steps, method.variants), error, tolerance, cap)


def race(
    method: TunableMethod,
    settings: Iterable[tuple[float, float]],
    error: ErrorMeasure,
    tolerance: float,
    cap: int,
) -> BestSetting:
    """Return the setting whose error first stays within the tolerance, or else the closest at the cap.

    Settings that can no longer win are dropped along the way.
    """
    steps, variants = np.array(list(settings)).T
    state = method.start(steps, variants)
    within_since = np.zeros(len(steps), np.int64)  # the round from which each has been within the tolerance
    rounds = 0
    closest = None
    while len(steps):
        next_rounds = rounds + method.rounds_per_iteration
        with np.errstate(all="ignore"):
            errors = error(state.x)
        within_since[~(errors <= tolerance)] = next_rounds  # a NaN counts as outside

        leader = within_since.argmin()
        first = int(within_since[leader])
        if rounds >= confirmed_at(first):
            return BestSetting(float(steps[leader]), float(variants[leader]), rounds=first)
        if rounds <= cap < next_rounds:
            at = np.nan_to_num(errors, nan=np.inf).argmin()
            closest = BestSetting(float(steps[at]), float(variants[at]), rounds=None)

        kept = _can_catch_up(errors, rounds) & (within_since <= cap)
        if not kept.all():
            steps, variants, within_since = steps[kept], variants[kept], within_since[kept]
            state = state._make(part[:, kept] for part in state)
        if len(steps):
            with np.errstate(all="ignore"):
                state = method.advance(state)
            rounds = next_rounds
    if not closest:
        raise ArithmeticError(f"{method.name} diverges with every step of its grid: widen `octaves`")
    return closest


def _can_catch_up(errors: Floats, rounds: int) -> NDArray[np.bool_]:
    """Say which settings may still win. One that has diverged cannot.

    Once the leader has gained a digit, a setting with under half its digits will not catch up either.
    """
    least_error = np.fmin.reduce(errors)
    if rounds > _GRACE_ROUNDS and least_error < 0.1:
        return errors <= np.sqrt(max(least_error, 1e-15))
    return errors <= _DIVERGED


def history(method: TunableMethod, best: BestSetting, error: ErrorMeasure, floor: float) -> Floats:
    """Return the error after 0, 1, … iterations with one setting, down to the floor or up to the cap."""
    state = method.start(np.array([best.step]), np.array([best.variant]))
    errors = []
    for rounds in count(0, method.rounds_per_iteration):
        errors.append(error(state.x)[0])
        if errors[-1] <= floor or rounds >= CAP:
            break
        state = method.advance(state)
    return np.array(errors)
