"""Tuning by a race: all settings of a method iterate side by side, and the first to arrive ends it."""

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
_GRACE = 500  # rounds, before which no setting is dropped for being slow

Error: TypeAlias = Callable[[Floats], Floats]


class Method(Protocol):
    """A state is a named tuple of arrays with the settings along axis 1. Its `x` holds the estimates."""

    name: str
    rounds_per_iteration: int
    octaves: range  # the coarse grid is 2^octave / L, with L the largest curvature of a site at the optimum
    variants: Sequence[float]  # of a second parameter; the coarse grid uses the first

    def start(self, steps: Floats, variants: Floats) -> Any: ...

    def advance(self, state: Any) -> Any: ...


@dataclass(frozen=True)
class Best:
    step: float
    variant: float
    rounds: int | None  # None if no setting arrives within the cap; this one then came closest


def tune(method: Method, case: Case, error: Error, tolerance: float, cap: int = CAP) -> Best:
    """Powers of two, then a finer grid up to an octave either side of the best of those."""
    curvature = np.linalg.eigvalsh(case.objective.hessians(case.optimum)).max()
    steps = 2.0 ** np.array(method.octaves) / curvature
    coarse = race(method, product(steps, method.variants[:1]), error, tolerance, cap)
    if coarse.step in (steps[0], steps[-1]):
        raise ArithmeticError(f"{method.name} on {case.name} is best at an end of its grid: widen `octaves`")
    steps = coarse.step * 2 ** (np.arange(1 - _STEPS_PER_OCTAVE, _STEPS_PER_OCTAVE) / _STEPS_PER_OCTAVE)
    return race(method, product(steps, method.variants), error, tolerance, cap)


def race(
    method: Method, settings: Iterable[tuple[float, float]], error: Error, tolerance: float, cap: int
) -> Best:
    steps, variants = np.array(list(settings)).T
    state = method.start(steps, variants)
    since = np.zeros(len(steps), np.int64)  # the round from which each has been within the tolerance
    rounds, stride, closest = 0, method.rounds_per_iteration, None
    while len(steps):
        with np.errstate(all="ignore"):
            errors = error(state.x)
        since[~(errors <= tolerance)] = rounds + stride
        if rounds >= confirmed_at(first := int(since.min())):
            return Best(float(steps[since.argmin()]), float(variants[since.argmin()]), first)
        if rounds <= cap < rounds + stride:
            at = np.nan_to_num(errors, nan=np.inf).argmin()
            closest = Best(float(steps[at]), float(variants[at]), None)
        if not (alive := _in_reach(errors, rounds) & (since <= cap)).all():
            steps, variants, since = steps[alive], variants[alive], since[alive]
            state = state._make(part[:, alive] for part in state)
        if len(steps):
            with np.errstate(all="ignore"):
                state, rounds = method.advance(state), rounds + stride
    if not closest:
        raise ArithmeticError(f"{method.name} diverges with every step of its grid: widen `octaves`")
    return closest


def _in_reach(errors: Floats, rounds: int) -> NDArray[np.bool_]:
    """Once the leader has gained a digit, a setting with under half its digits will not catch up."""
    leader = np.fmin.reduce(errors)
    return errors <= (np.sqrt(max(leader, 1e-15)) if rounds > _GRACE and leader < 0.1 else _DIVERGED)


def history(method: Method, best: Best, error: Error, floor: float) -> Floats:
    """The error after 0, 1, … iterations with one setting, down to the floor or up to the cap."""
    state, errors = method.start(np.array([best.step]), np.array([best.variant])), []
    for rounds in count(0, method.rounds_per_iteration):
        errors.append(error(state.x)[0])
        if errors[-1] <= floor or rounds >= CAP:
            break
        state = method.advance(state)
    return np.array(errors)
