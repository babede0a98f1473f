"""The array types of the mathematics."""

import math
import operator
from collections.abc import Iterator
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # a numpy array or a scipy sparse array; scipy is imported only for the latter


class Additive:
    """A dataclass of numbers, arrays and tuples of such dataclasses, which adds field by field."""

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(tuple(map(operator.add, a, b)) if type(a) is tuple else a + b for a, b in pairs))


def arrays_of(part: Any) -> Iterator[Floats]:
    """All the numbers in such a dataclass."""
    if isinstance(part, Additive | tuple):
        for inner in part if isinstance(part, tuple) else vars(part).values():
            yield from arrays_of(inner)
    else:
        yield np.asarray(part, float)


def length(vector: Floats) -> float:
    return math.sqrt(vector @ vector)
