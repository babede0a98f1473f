"""The local Newton system D = ∇²f(x) + diag(shift), and the safeguard on its steps.

The symbols are those of `iteration`.
"""

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses import Loss, Solve
from dnadmm.solver.method.certificate import Sample

_MAX_HALVINGS = 60
_LOSS_ROUNDING = 1e-12  # relative to the loss
_MAX_CANCELLED = 0.99  # the share of a step's first-order gain that higher orders may take back


class NewtonSystem:
    """Solves systems in D, and remembers the latest evaluation of the loss so that none is repeated."""

    def __init__(self, loss: Loss, shift: Floats, reuse: bool) -> None:
        """With `reuse`, a factorisation is kept until a step shows that the curvature has outgrown it."""
        self._loss = loss
        self._shift = shift
        self._reuse = reuse or loss.quadratic
        self._solve: Solve | None = None
        self.latest: Sample | None = None
        self.supplied: Sample | None = None  # an evaluation that the caller has made in advance

    def knows(self, x: Floats) -> bool:
        """Return whether the latest evaluation was at x."""
        return _is_at(self.latest, x)

    def evaluate(self, x: Floats) -> Sample:
        """Return f(x) and ∇f(x). The safeguard has usually evaluated them already."""
        for sample in (self.latest, self.supplied):
            if sample and _is_at(sample, x):
                self.latest = sample
                return sample
        (value,), (gradient,) = self._loss.evaluate(x[None])
        self.latest = Sample(x, value, gradient)
        return self.latest

    def solve(self, x: Floats, right_side: Floats) -> Floats:
        """Return D⁻¹·right_side. D is factorised at x, unless an earlier factorisation has been kept."""
        if self._solve is None:
            self._solve = self._loss.curvature(x).factorise(self._shift)
        return self._solve(right_side)

    def trial(self, x: Floats, u: Floats, right_side: Floats, alpha: float) -> Floats:
        """Return x − u, with u halved until relaxing towards that point lowers this agent's own subproblem.

        `right_side` is D·u, which is the subproblem's gradient at x. The test needs no communication, and a
        quadratic always passes it. If no halving passes, the agent stays at x.
        """
        if self._loss.quadratic:
            return x - u
        here = self.evaluate(x)
        for halvings in range(_MAX_HALVINGS):
            if halvings or not self._reuse:
                self._solve = None
            trial = x - u * 0.5**halvings
            step = alpha * (trial - x)
            higher_orders = self.evaluate(x + step).loss - here.loss - here.gradient @ step
            higher_orders += (self._shift * step) @ step / 2
            if higher_orders <= -_MAX_CANCELLED * (right_side @ step) + _LOSS_ROUNDING * abs(here.loss):
                return trial
        return x


def _is_at(sample: Sample | None, x: Floats) -> bool:
    return sample is not None and sample.point.tobytes() == x.tobytes()
