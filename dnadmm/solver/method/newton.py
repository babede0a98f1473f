"""The local Newton system D = ∇²f(x) + shift, and the safeguard on its steps."""

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses import Loss, Solve
from dnadmm.solver.method.certificate import Sample

_HALVINGS = 60
_ROUNDING = 1e-12


class NewtonSystem:
    def __init__(self, loss: Loss, shift: Floats, reuse: bool) -> None:
        """With `reuse`, a factorisation serves until a step shows that the curvature has outgrown it."""
        self._loss, self._shift, self._reuse = loss, shift, reuse or loss.quadratic
        self._solve: Solve | None = None
        self.known: Sample | None = None
        self.supplied: Sample | None = None

    def knows(self, x: Floats) -> bool:
        return _is_at(self.known, x)

    def evaluate(self, x: Floats) -> Sample:
        """f(x) and ∇f(x). The safeguard has usually been there already."""
        for sample in (self.known, self.supplied):
            if sample and _is_at(sample, x):
                break
        else:
            (value,), (gradient,) = self._loss.evaluate(x[None])
            sample = Sample(x, value, gradient)
        self.known = sample
        return sample

    def solve(self, x: Floats, h: Floats) -> Floats:
        if self._solve is None:
            self._solve = self._loss.curvature(x).factorise(self._shift)
        return self._solve(h)

    def trial(self, x: Floats, u: Floats, du: Floats, alpha: float) -> Floats:
        """x − u, with u halved until relaxing towards it lowers this agent's own subproblem. `du` is D·u.

        That needs no communication, and a quadratic always passes.
        """
        if self._loss.quadratic:
            return x - u
        here = self.evaluate(x)
        for halvings in range(_HALVINGS):
            if halvings or not self._reuse:
                self._solve = None
            trial = x - u * 0.5**halvings
            step = alpha * (trial - x)
            curving = self.evaluate(x + step).loss - here.loss - here.gradient @ step
            curving += (self._shift * step) @ step / 2
            if curving <= -0.99 * (du @ step) + _ROUNDING * abs(here.loss):
                return trial
        return x


def _is_at(sample: Sample | None, x: Floats) -> bool:
    return sample is not None and sample.point.tobytes() == x.tobytes()
