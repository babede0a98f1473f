"""A site's own loss, and a penalty that all sites share, given as Python objects."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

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

_FLOOR = 1e-6
_MOST_UNEVEN = 1e9  # a ratio of curvatures past which rounding would hide the flattest coordinates
_FEW = 8  # more than the points of a check
_ROUNDING = 1e-14


def size_of(losses: Sequence[OwnLoss], size: int | None) -> int:
    """The length of x: as given, or else as the losses state it."""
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
    """What one site brings: its own loss, the penalty that all share, and the length of x."""

    loss: OwnLoss
    penalty: OwnPenalty | None
    size: int

    def __post_init__(self) -> None:
        needs = [("loss", cast(object, self.loss), name) for name in ("value", "gradient", "hessian")]
        needs += [] if self.penalty is None else [("penalty", self.penalty, "prox")]
        for role, thing, name in needs:
            if not callable(getattr(thing, name, None)):
                raise InputError(f"a {role} needs a method {name!r}, which {type(thing).__name__} lacks")

    @cached_property
    def checksum(self) -> str:
        """It covers the penalty too, or a checkpoint would outlive a change to it."""
        probe = np.linspace(0.0, 0.1, self.size + 1)[None, 1:]
        with np.errstate(all="ignore"):
            marks = np.append(CheckedLoss(self.loss).evaluate(probe)[1], _fingerprint(self.problem()))
        return f"{zlib.crc32(marks.tobytes()):08x}"

    def problem(self, units: Floats | float = 1.0, floor: float = _FLOOR, masked: bool = False) -> Problem:
        loss, zero = CheckedLoss(self.loss, units, OVERFLOW * masked), np.zeros(self.size)
        if self.penalty is None:
            return Problem(loss, ElasticNet(zero, zero), self.size, (floor,))
        penalty = CheckedPenalty(self.penalty)
        return Problem(loss, penalty, self.size, (floor,), isotropic=True, estimate_rise=penalty.rise)

    def census(self, run: Run) -> Census:
        site = Site(run.place.number, run.place.name, 0, 0, run.public_checksum(self.checksum))
        return Census((Heading((site,), tuple(f"x{at}" for at in range(self.size)), ("x",), False),))


def minimise(run: Run, census: Census, objective: Objective) -> Script[Model]:
    study = run.study
    _check_sizes(study, census)
    encoding = agree_encoding(census, study)
    size = objective.size
    run.units.wide_up_to = _FEW * size  # gradients, of which a constraint can hide any entry
    pull, curvature = yield from _survey(run, census, objective.problem(), CheckedLoss(objective.loss))
    units = np.ones(size)
    tol = study.tol
    if objective.penalty is None:  # powers of two, so that rescaling rounds nothing
        units = np.ldexp(1.0, -np.frexp(curvature / curvature.max())[1] // 2)
    else:
        tol = _tolerance(tol, curvature)
    floor = 1e-3 * float((pull * units).max() / curvature.max())
    problem = objective.problem(units, min(_FLOOR, floor or _FLOOR), study.masked)
    given = None
    if study.method == "paper":
        given = objective.problem(), Coordinates(np.zeros(size), 1 / units, np.zeros(1))
    fit = yield from Fitting(run, [new_solver(run, problem, given)], tol).script()
    return conclude(run, census, encoding, fit, fit.points * units)


def _tolerance(tol: float, curvature: Floats) -> float:
    """A prox with one step for all coordinates understates the residual of the flattest, so ask for more."""
    if (ratio := float(curvature.max() / curvature.min())) > _MOST_UNEVEN:
        raise Halt.misfit(
            f"the curvature differs by a factor of {ratio:.0e} between coordinates, and with a penalty the "
            f"limit is {_MOST_UNEVEN:.0e}: rescale x so that its coordinates are in comparable units"
        )
    return min(tol, max(tol / ratio, _ROUNDING))


def _check_sizes(study: Study, census: Census) -> None:
    usual, *others = sorted(census.headings, key=lambda heading: -len(heading.sites))
    size = len(usual.features)
    if others:
        site, theirs = others[0].sites[0].name, len(others[0].features)
        raise Halt.misfit(f"x has size {theirs:,} at {site} but {size:,} at {usual.sites[0].name}", site)
    if study.share_curvature and size > MAX_SHARED_COLUMNS:
        raise Halt.misfit(f"share_curvature takes a size of at most {MAX_SHARED_COLUMNS:,}, not {size:,}")


def _survey(run: Run, census: Census, problem: Problem, loss: CheckedLoss) -> Script[tuple[Floats, Floats]]:
    """One sum at the starting point: the sizes of the sites' gradients, and the Hessian's diagonal."""
    start, marks = problem.feasible(np.zeros(problem.size)), _fingerprint(problem)
    loss.check(start)
    pull = np.abs(loss.evaluate(start[None])[1][0])
    if run.study.masked:  # the exact sum of sizes, beside that of the gradients, could tell two sites apart
        pull = np.ldexp(np.sign(pull), (np.frexp(pull)[1] - 1) // 8 * 8)
    own = np.concatenate([pull, loss.curvature(start).diagonal(), marks])
    total = (yield from run.pooled(STARTING_SIZES, Tally(own))).values
    pull, diagonal, their_marks = np.split(total, [problem.size, 2 * problem.size])
    if not np.allclose(marks, their_marks / len(census.sites), rtol=1e-4, atol=1e-7):
        raise Halt.misfit("the sites' penalties differ: every site must give the same one")
    return pull, np.where(diagonal > 0, diagonal, max(diagonal.max(), 0.0) or 1.0)


def _fingerprint(problem: Problem) -> list[float]:
    """Only the root's penalty enters the certificate, so a site with another would never find out."""
    size, prox = problem.size, problem.penalty.prox
    probes = np.outer([-1e2, -1.0, 1e-2, 1.0, 1e2], np.cos(np.arange(size)))
    return [length(v - prox(v, np.full(size, metric))) / length(v) for v in probes for metric in (1.0, 1e4)]
