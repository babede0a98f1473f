"""What `solve` and `serve` return."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from dnadmm.analyses.model.document import Model
from dnadmm.api.failures import in_python_terms
from dnadmm.api.pickling import named_publicly
from dnadmm.base.arrays import Floats
from dnadmm.protocol.run import Progress


@named_publicly
@dataclass(frozen=True)
class Check:
    """A check describes the best point so far, as the sites judged it in one round."""

    round: int
    iteration: int
    residual: float
    objective: float
    disagreement: float  # the distance between neighbours' iterates, relative to their length


@named_publicly
@dataclass(frozen=True, eq=False)
class Result:
    """This is how a run on losses of one's own ended, with the point that it reached."""

    x: Floats  # shape (size,)
    status: str  # "converged", or else why not, as in `model.json`
    reason: str
    rounds: int
    iterations: int
    residual: float  # the length of a proximal gradient step from x, over that of x
    objective: float  # the sum of the losses, plus the penalty if it has a `value`
    history: tuple[Check, ...] = field(repr=False)

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """Return `coefficients` and `history`. Each is a list of records, for `pandas.DataFrame`."""
        return {
            "coefficients": [
                {"term": f"x{at}", "estimate": value} for at, value in enumerate(self.x.tolist())
            ],
            "history": [asdict(check) for check in self.history],
        }


def result_of(model: Model, history: Iterable[Progress]) -> Result:
    """Make the public result from a run's model and its reports of progress."""
    ((_, coefficients),) = model.by_target().values()
    reason = f"{model.reason}. {' '.join(model.notes)}" if model.notes else model.reason
    return Result(
        x=np.array([coefficients[name] for name in model.encoding.columns]),
        status=model.status.value,
        reason=in_python_terms(reason),
        rounds=model.rounds,
        iterations=model.iterations,
        residual=model.certificate.residual,
        objective=model.certificate.objective,
        history=tuple(map(_check_of, history)),
    )


def _check_of(progress: Progress) -> Check:
    return Check(
        round=progress.round,
        iteration=progress.iteration,
        residual=progress.residual,
        objective=progress.objective,
        disagreement=progress.disagreement,
    )
