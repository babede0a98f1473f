"""The rule for every method: the first round from which the error stays within the tolerance."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats

CAP = 20_000

Rounds = TypeVar("Rounds", int, NDArray[np.int64])


def lasting_from(errors: Floats, tolerance: float) -> int | None:
    """`errors[r]` is the error after r rounds. None if the last is still outside the tolerance."""
    outside = np.flatnonzero(~(errors <= tolerance))
    first = int(outside[-1]) + 1 if len(outside) else 0
    return first if first < len(errors) else None


def confirmed_at(first: Rounds) -> Rounds:
    """A method with no stopping rule is followed this far, to see that its error does stay."""
    return first + first // 4 + 50


def shown(count: float | None) -> str:
    return f"over {CAP:,}" if count is None or count > CAP else f"{count:,.0f}"
