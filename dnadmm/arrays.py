"""The array types of the mathematics."""

import math
import operator
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any  # a numpy array or a scipy sparse array; scipy is imported only for the latter


class Additive:
    """A dataclass of numbers, arrays and tuples of such dataclasses, which adds field by field."""

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(tuple(map(operator.add, a, b)) if type(a) is tuple else a + b for a, b in pairs))


def length(vector: Floats) -> float:
    return math.sqrt(vector @ vector)
