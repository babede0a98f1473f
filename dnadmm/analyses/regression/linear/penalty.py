"""Put a study's penalty and bounds on the model's columns, and into the coordinates of the fit."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.errors import InputError
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.lookup import CoefficientFinder
from dnadmm.solver.penalties import ElasticNet, Penalty
from dnadmm.solver.penalties.penalty import PenaltyInputs
from dnadmm.study import Study


@dataclass(frozen=True)
class Regulariser:
    """This holds how each column is penalised and bounded, in the file's units.

    Each array has one entry per column, with the intercept's last.
    """

    study: Study
    units: Floats  # what a coefficient is multiplied by before it is penalised; zero if it is not
    lower: Floats
    upper: Floats
    groups: NDArray[np.intp]  # the number of each column's group, for a penalty on groups
    targets: int  # how many blocks x has

    @classmethod
    def of(cls, study: Study, encoding: Encoding, deviation: Floats) -> "Regulariser":
        """Apply the study's options to the columns, whose pooled standard deviations are `deviation`."""
        finder = CoefficientFinder(encoding)
        size = len(deviation)
        units = np.where(deviation > 0, deviation, 1.0) if study.standardize else np.ones(size)
        units[len(encoding.columns) :] = 0.0  # the intercept is never penalised
        units[finder.unpenalised(study)] = 0.0
        lower, upper = _bounds(study, encoding, finder, size)
        groups = _groups(study, encoding, finder)
        return cls(study, units, lower, upper, groups, targets=len(encoding.outputs))

    def penalty(self, rows: float, l1: float, scale: Floats) -> Penalty:
        """Build the penalty for a loss summed over `rows` rows, on coefficients multiplied by `scale`."""
        study = self.study
        for_each_target = partial(np.tile, reps=self.targets)
        bounds: tuple[Floats, ...] = ()
        if study.bounded:
            bounds = (for_each_target(self.lower * scale), for_each_target(self.upper * scale))
        terms = PenaltyInputs(
            rows=rows,
            l1=l1,
            units=for_each_target(self.units / scale),
            groups=for_each_target(self.groups),
            bounds=bounds,
            targets=self.targets,
        )
        # The last penalty in use covers them all, since each of the others builds on an elastic net.
        kind = next(reversed(study.penalties), ElasticNet)
        return kind.of(study, terms)

    def snap(self, model: Floats, x: Floats, scale: Floats) -> Floats:
        """Return the model within its bounds, and exactly on each bound at which x holds a coefficient.

        Converting x to the file's units can otherwise miss the bound by rounding.
        """
        for bound in (self.lower, self.upper):
            model = np.where(x.reshape(model.shape) == bound * scale, bound + 0.0, model)
        return np.clip(model, self.lower, self.upper)


def _bounds(study: Study, encoding: Encoding, finder: CoefficientFinder, size: int) -> tuple[Floats, Floats]:
    """Return each column's lower and upper bound. A bound for a named column overrides one for `*`."""
    lower = np.full(size, -np.inf)
    upper = np.full(size, np.inf)
    for bounds, by_name in ((lower, study.lower), (upper, study.upper)):
        for name in sorted(by_name, key=lambda name: name != "*"):
            bounds[finder(name)] = by_name[name]
    if study.nonnegative:
        count = len(encoding.columns)  # which leaves out the intercept
        lower[:count] = np.maximum(lower[:count], 0.0)
    crossed = np.flatnonzero(lower > upper)
    if len(crossed):
        raise InputError(f"the lower bound of {encoding.column_terms[crossed[0]]!r} is above its upper bound")
    return lower, upper


def _groups(study: Study, encoding: Encoding, finder: CoefficientFinder) -> NDArray[np.intp]:
    """Number each column's group from 0. Each term is a group, unless the study joins several.

    The columns that the study leaves unpenalised form a group apart.
    """
    widths = [len(block.columns) for block in encoding.blocks]
    if study.intercept:
        widths.append(1)
    groups = np.repeat(np.arange(len(widths)), widths)
    groups[finder.unpenalised(study)] = -1
    first_joined = len(widths)  # the study's own groups are numbered after those of the terms
    for number, names in enumerate(study.group, start=first_joined):
        for name in names:
            columns = finder(name)
            if (groups[columns] >= first_joined).any():
                raise InputError(f"the study puts {name!r} in a group twice: groups may not overlap")
            if (groups[columns] < 0).any():
                raise InputError(f"the study puts {name!r} in a group, but also leaves it unpenalised")
            groups[columns] = number
    return np.unique(groups, return_inverse=True)[1]
