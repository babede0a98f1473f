"""What follows a fit beside an agent of the first release, in place of `post_estimation`.

That release sends one sum after the fit. Its reply has a standard error for every coefficient or for none,
and no tests or covariance.
"""

import numpy as np

from dnadmm.analyses.columns.agreed_rows import AgreedRows
from dnadmm.analyses.model.document import Uncertainties
from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.linear.inference import (
    Inference,
    Information,
    infer,
    why_not_identified,
    why_not_offered,
)
from dnadmm.analyses.regression.optimum import Optimum
from dnadmm.analyses.regression.post_estimation import TABLE_ROW, PostEstimation, by_name, figures_of
from dnadmm.base.ending import Status
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, rows_like

# Such a run does not look for collinear columns, so it cannot say which are to blame.
_UNEXAMINED = (
    "No standard errors: a column is constant, or follows from others exactly or nearly, so some "
    "coefficients may be arbitrary or wrong. A new run with every site upgraded would tell."
)


def assess(
    run: Run, rows: AgreedRows, optimum: Optimum, null_loss: float, target_total: float
) -> Script[PostEstimation]:
    """Take the arguments of `post_estimation.assess`, and give only what the first release gives."""
    regression = optimum.regression
    statistics = regression.likelihood.statistics(optimum.loss, max(null_loss, 0.0))
    if optimum.fit.status is not Status.CONVERGED:
        return PostEstimation(statistics)
    size = len(optimum.x)
    if obstacle := why_not_offered(run.study, size):
        return PostEstimation(statistics, notes=(obstacle,))
    every = np.ones(size, dtype=bool)

    def decide(total: Information) -> Inference:
        return Inference(infer(regression, optimum.x, total, every, size, []).table)

    own = Information.of(regression, optimum.x, None)
    like = Inference(rows_like(TABLE_ROW))
    found = yield from run.step(Inference, run.sum(sums.INFORMATION, own, decide, like))
    if len(found.table) != size:
        has_few_rows = regression.rows <= size
        note = why_not_identified(regression, found, size) if has_few_rows else _UNEXAMINED
        return PostEstimation(statistics, notes=(note,))
    intercept, coefficients = by_name(run.study, rows.encoding, every, figures_of(found))
    return PostEstimation(statistics, Uncertainties(intercept=intercept, coefficients=coefficients))
