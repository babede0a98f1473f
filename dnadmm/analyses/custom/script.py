"""Minimise the sum of the sites' own losses and a penalty that all share, given as Python objects.

There is no table to take a scale from. So one sum at the starting point pools the sizes of the gradient and
the curvature, which choose the units of x, and one fit follows.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnadmm.analyses.columns.agreement import agree_encoding
from dnadmm.analyses.custom.user_code import CheckedLoss, CheckedPenalty, OwnLoss, OwnPenalty
from dnadmm.analyses.model.conclusion import conclude
from dnadmm.analyses.model.document import Model
from dnadmm.base.arrays import Floats, length
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_SHARED_COLUMNS, MAX_SYSTEM
from dnadmm.protocol.census import Census, Heading, Site
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.fitting import CHECKS, Fitting, new_solver
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally
from dnadmm.solver.method.coordinates import Coordinates
from dnadmm.solver.method.problem import Problem
from dnadmm.solver.method.search import OVERFLOW
from dnadmm.solver.penalties import ElasticNet
from dnadmm.study import Study

STARTING_SIZES = Disclosure(
    "sizes at the starting point",
    "the sizes of the gradient's entries and the Hessian's diagonal at the starting point, and a fingerprint "
    "of the penalty",
    topic=CHECKS.topic,
)

# An x that is shorter than its floor is judged by its absolute error.
_FLOOR = 1e-6
_FLOOR_SHARE = 1e-3  # of the length that x is expected to have, if that makes a lower floor
_MOST_UNEVEN = 1e9  # a ratio of curvatures past which rounding would hide the flattest coordinates
_TIGHTEST_TOLERANCE = 1e-14  # that rounding allows
_MOST_POINTS = 8  # more than the points of any check
_COARSE_BITS = 8  # under masks, the gradient's sizes are rounded down to a power of 2 to this power

# A penalty's fingerprint tries its prox on points of these sizes, with each of these metrics.
_PROBE_SIZES = (-1e2, -1.0, 1e-2, 1.0, 1e2)
_PROBE_METRICS = (1.0, 1e4)


def size_of(losses: Sequence[OwnLoss], size: int | None) -> int:
    """Return the length of x: `size` if it is given, or else the one that the losses state."""
    sizes = [size] if size is not None else [loss.size for loss in losses if hasattr(loss, "size")]
    if not sizes:
        raise InputError("the length of x is unknown: pass size=, or give the loss an attribute `size`")
    for stated in sizes:
        if not isinstance(stated, int | np.integer) or not 1 <= stated <= MAX_SYSTEM:
            raise InputError(f"size should be a whole number from 1 to {MAX_SYSTEM:,}, not {stated!r}")
        if stated != sizes[0]:
            raise InputError(f"the losses share one x, but their sizes are {sizes[0]} and {stated}")
    return int(sizes[0])


@dataclass(frozen=True)
class Objective:
    """This is what one site brings: its own loss, the penalty that all share, and the length of x."""

    loss: OwnLoss
    penalty: OwnPenalty | None
    size: int

    def __post_init__(self) -> None:
        for method in ("value", "gradient", "hessian"):
            _require_method("loss", self.loss, method)
        if self.penalty is not None:
            _require_method("penalty", self.penalty, "prox")

    @cached_property
    def checksum(self) -> str:
        """This stands in for a checksum of rows. It is taken of the loss's gradient at a fixed point.

        It covers the penalty too, or a checkpoint would outlive a change to it.
        """
        probe = np.linspace(0.0, 0.1, self.size + 1)[None, 1:]
        with np.errstate(all="ignore"):
            _, gradients = CheckedLoss(self.loss).evaluate(probe)
            fingerprint = np.append(gradients, _penalty_fingerprint(self.problem()))
        return f"{zlib.crc32(fingerprint.tobytes()):08x}"

    def problem(self, units: Floats | float = 1.0, floor: float = _FLOOR, masked: bool = False) -> Problem:
        """Pose the solver's problem, whose x is the user's divided by `units`."""
        loss = CheckedLoss(self.loss, units, overflowed_entry=OVERFLOW if masked else 0.0)
        if self.penalty is None:
            zero = np.zeros(self.size)
            return Problem(loss, ElasticNet(zero, zero), self.size, floors=(floor,))
        penalty = CheckedPenalty(self.penalty)
        return Problem(loss, penalty, self.size, floors=(floor,), isotropic=True, estimate_rise=penalty.rise)

    def census(self, run: Run) -> Census:
        """Describe this site for the roll call, as a table with no rows and a column for each entry of x."""
        checksum = run.public_checksum(self.checksum)
        site = Site(run.place.number, run.place.name, rows=0, left_out=0, checksum=checksum)
        features = tuple(f"x{at}" for at in range(self.size))
        return Census(headings=(Heading((site,), features, targets=("x",), indexed=False),))


def _require_method(role: str, given: object, method: str) -> None:
    if not callable(getattr(given, method, None)):
        raise InputError(f"a {role} needs a method {method!r}, which {type(given).__name__} lacks")


def minimise(run: Run, census: Census, objective: Objective) -> Script[Model]:
    """Choose the units of x, fit it, and return it as a model's coefficients."""
    study = run.study
    _check_sizes(study, census)
    encoding = agree_encoding(census, study)
    size = objective.size
    run.units.wide_up_to = _MOST_POINTS * size  # gradients, of which a constraint can hide any entry
    gradient_sizes, curvature = yield from _starting_sizes(run, census, objective)

    if objective.penalty is None:
        # These even out the curvature. They are powers of two, so that rescaling rounds nothing.
        _, exponents = np.frexp(curvature / curvature.max())
        units = np.ldexp(1.0, -exponents // 2)
        tol = study.tol
    else:  # a user's prox takes one step for all coordinates, so they must keep their units
        units = np.ones(size)
        tol = _tolerance_with_penalty(study.tol, curvature)
    expected_length = float((gradient_sizes * units).max() / curvature.max())
    floor = min(_FLOOR, _FLOOR_SHARE * expected_length or _FLOOR)

    problem = objective.problem(units, floor, study.masked)
    as_given = None
    if study.method == "paper":
        as_given = objective.problem(), Coordinates(np.zeros(size), 1 / units, np.zeros(1))
    fit = yield from Fitting(run, [new_solver(run, problem, as_given)], tol).script()
    return conclude(run, census, encoding, fit, fit.points * units)


def _tolerance_with_penalty(tol: float, curvature: Floats) -> float:
    """Tighten the tolerance by the ratio of the largest curvature to the smallest.

    A prox with one step for all coordinates understates the residual of the flattest.
    """
    ratio = float(curvature.max() / curvature.min())
    if ratio > _MOST_UNEVEN:
        raise Halt.for_bad_input(
            f"the curvature differs by a factor of {ratio:.0e} between coordinates, and with a penalty the "
            f"limit is {_MOST_UNEVEN:.0e}: rescale x so that its coordinates are in comparable units"
        )
    return min(tol, max(tol / ratio, _TIGHTEST_TOLERANCE))


def _check_sizes(study: Study, census: Census) -> None:
    """Raise a `Halt` if the sites differ in the length of x, or if x is too long to share its curvature."""
    usual, *others = sorted(census.headings, key=lambda heading: -len(heading.sites))
    size = len(usual.features)
    if others:
        site = others[0].sites[0].name
        theirs = len(others[0].features)
        raise Halt.for_bad_input(
            f"x has size {theirs:,} at {site} but {size:,} at {usual.sites[0].name}", site
        )
    if study.share_curvature and size > MAX_SHARED_COLUMNS:
        raise Halt.for_bad_input(
            f"share_curvature takes a size of at most {MAX_SHARED_COLUMNS:,}, not {size:,}"
        )


def _starting_sizes(run: Run, census: Census, objective: Objective) -> Script[tuple[Floats, Floats]]:
    """Pool the sizes of the gradient's entries and the Hessian's diagonal, at the starting point.

    An entry of the diagonal that is not positive is replaced by the largest, or by 1 if none is positive.
    The same sum shows whether the sites have the same penalty, and a `Halt` is raised if not.
    """
    problem = objective.problem()
    loss = CheckedLoss(objective.loss)
    start = problem.feasible(np.zeros(problem.size))
    fingerprint = _penalty_fingerprint(problem)
    loss.check(start)
    _, gradients = loss.evaluate(start[None])
    own_sizes = np.abs(gradients[0])
    if run.study.masked:  # the exact sum of sizes, beside that of the gradients, could tell two sites apart
        _, exponents = np.frexp(own_sizes)
        own_sizes = np.ldexp(np.sign(own_sizes), (exponents - 1) // _COARSE_BITS * _COARSE_BITS)

    own = np.concatenate([own_sizes, loss.curvature(start).diagonal(), fingerprint])
    total = (yield from run.pooled(STARTING_SIZES, Tally(own))).values
    gradient_sizes, diagonal, fingerprints = np.split(total, [problem.size, 2 * problem.size])
    if not np.allclose(fingerprint, fingerprints / len(census.sites), rtol=1e-4, atol=1e-7):
        raise Halt.for_bad_input("the sites' penalties differ: every site must give the same one")
    largest = max(diagonal.max(), 0.0)
    return gradient_sizes, np.where(diagonal > 0, diagonal, largest or 1.0)


def _penalty_fingerprint(problem: Problem) -> list[float]:
    """Measure how far the prox moves some fixed points, relative to their lengths, to compare penalties by.

    Only the root's penalty enters the certificate, so a site with another would otherwise never find out.
    """
    fingerprint = []
    for point in np.outer(_PROBE_SIZES, np.cos(np.arange(problem.size))):
        for metric in _PROBE_METRICS:
            moved = problem.penalty.prox(point, np.full(problem.size, metric))
            fingerprint.append(length(point - moved) / length(point))
    return fingerprint
