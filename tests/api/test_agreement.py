"""Sites that run their own scripts can disagree in ways that `solve` cannot."""

import pytest

from dnadmm.analyses.custom.script import Objective
from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.simulator import Simulator
from dnadmm.base.ending import Halt
from dnadmm.study import Study
from tests.api.objectives import L1, SIZE, LeastSquares, site_rows


def test_a_checkpoint_does_not_outlive_a_change_of_loss_or_penalty():
    poses = [(0, L1()), (0, L1()), (1, L1()), (0, L1(6))]
    assert len({SiteTask(Objective(LeastSquares(*site_rows(at)), g, SIZE)).checksum for at, g in poses}) == 3


@pytest.mark.parametrize(
    ("penalty", "size", "message"),
    [
        (L1(5.1), SIZE, "penalties differ"),
        (None, SIZE, "penalties differ"),
        (L1(), 3, "size 3 at c but 8 at a"),
    ],
)
def test_sites_that_pose_different_problems_stop(penalty, size, message):
    A, b = site_rows(0)
    usual = SiteTask(Objective(LeastSquares(A, b), L1(), SIZE))
    odd = SiteTask(Objective(LeastSquares(A[:, :size], b), penalty, size))
    with pytest.raises(Halt, match=message):
        Simulator(Study(loss="custom"), {"a": usual, "b": usual, "c": odd}).run()
