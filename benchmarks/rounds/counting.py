"""Every method is counted by one rule: the first round from which its error stays within the tolerance."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats

CAP = 20_000  # the most rounds that any method is given

Rounds = TypeVar("Rounds", int, NDArray[np.int64])


def first_round_within(errors: Floats, tolerance: float) -> int | None:
    """Return the first round from which the error stays within the tolerance, or None if it ends outside.

    `errors[r]` is the error after r rounds. A NaN counts as outside.
    """
    outside = np.flatnonzero(~(errors <= tolerance))
    first = int(outside[-1]) + 1 if len(outside) else 0
    return first if first < len(errors) else None


def confirmed_at(first: Rounds) -> Rounds:
    """Return the round up to which an error that came within the tolerance at `first` must stay there.

    A method with no stopping rule is followed this far.
    """
    return first + first // 4 + 50


def format_rounds(count: float | None) -> str:
    """Write a number of rounds for a table. None stands for a run that did not reach the tolerance."""
    return f"over {CAP:,}" if count is None or count > CAP else f"{count:,.0f}"
