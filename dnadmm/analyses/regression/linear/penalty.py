"""A study's penalty and bounds, on the model's columns and in the coordinates that agents iterate in."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.errors import InputError
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.lookup import ColumnFinder
from dnadmm.solver.penalties import ElasticNet, Penalty
from dnadmm.solver.penalties.penalty import Terms
from dnadmm.study import Study


@dataclass(frozen=True)
class Regulariser:
    """In the file's units. Arrays have one entry per column, the intercept's last."""

    study: Study
    units: Floats  # what a coefficient is multiplied by before it is penalised; zero if it is not
    lower: Floats
    upper: Floats
    groups: NDArray[np.intp]
    targets: int

    @classmethod
    def of(cls, study: Study, encoding: Encoding, deviation: Floats) -> "Regulariser":
        count, size, where = len(encoding.columns), len(deviation), ColumnFinder(encoding)
        units = np.where(deviation > 0, deviation, 1.0) if study.standardize else np.ones(size)
        units[count:] = units[where.unpenalised(study)] = 0.0
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        for bounds, named in ((lower, study.lower), (upper, study.upper)):
            for name in sorted(named, key=lambda name: name != "*"):
                bounds[where(name)] = named[name]
        if study.nonnegative:
            lower[:count] = np.maximum(lower[:count], 0.0)
        if len(crossed := np.flatnonzero(lower > upper)):
            raise InputError(f"the lower bound of {encoding.owners[crossed[0]]!r} is above its upper bound")
        return cls(study, units, lower, upper, _groups(study, encoding, where), len(encoding.outputs))

    def penalty(self, rows: float, l1: float, scale: Floats) -> Penalty:
        """For a loss summed over `rows` rows, and coefficients multiplied by `scale`."""
        study, repeat = self.study, partial(np.tile, reps=self.targets)
        bounds = tuple(repeat(bound * scale) for bound in (self.lower, self.upper) if study.bounded)
        terms = Terms(rows, l1, repeat(self.units / scale), repeat(self.groups), bounds, self.targets)
        return next(reversed(study.penalties), ElasticNet).of(study, terms)  # others build on an elastic net

    def snap(self, model: Floats, x: Floats, scale: Floats) -> Floats:
        """The model with each coefficient that x holds at a bound exactly on that bound."""
        for bound in (self.lower, self.upper):
            model = np.where(x.reshape(model.shape) == bound * scale, bound + 0.0, model)
        return np.clip(model, self.lower, self.upper)


def _groups(study: Study, encoding: Encoding, where: ColumnFinder) -> NDArray[np.intp]:
    """Each term is a group, unless the study joins several. What is not penalised stands apart."""
    widths = [len(block.columns) for block in encoding.blocks] + [1] * study.intercept
    groups = np.repeat(np.arange(len(widths)), widths)
    groups[where.unpenalised(study)] = -1
    for number, names in enumerate(study.group, start=len(widths)):
        for name in names:
            if (groups[columns := where(name)] >= len(widths)).any():
                raise InputError(f"the study puts {name!r} in a group twice: groups may not overlap")
            if (groups[columns] < 0).any():
                raise InputError(f"the study puts {name!r} in a group, but also leaves it unpenalised")
            groups[columns] = number
    return np.unique(groups, return_inverse=True)[1]
