"""A run that is stopped at any stage and resumed ends in the same model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from agent_service.table import SiteTable
from dnadmm.analyses.simulator import Simulator
from dnadmm.net.wire.codec import CHECKPOINTS
from dnadmm.net.wire.messages import Checkpoint
from dnadmm.protocol.agent import Agent
from dnadmm.protocol.identity import Identity
from dnadmm.protocol.run import Run
from dnadmm.study import Study
from tests.formula.tables import TRUSTING, write
from tests.pooled.studies import CASES, MODES, RANDOM, coefficients, cohort, errors

IDENTITIES = {name: Identity(seed=name.encode()) for name in ("s0", "s1", "s2")}


def restart(network, tasks, epoch, wiped):
    """Every agent begins again from its checkpoint, but for one that has lost it."""
    for name, run in network.runs.items():
        stored = CHECKPOINTS.decode(CHECKPOINTS.encode(Checkpoint(run.study, run.memory))).memory
        run = Run(run.study, run.place, None if name == wiped else stored, IDENTITIES[name])
        network.runs[name], network.agents[name] = run, Agent(tasks[name], run, epoch)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["open", "masked"])
@pytest.mark.parametrize(
    "name", ["cox, late entry", "gamma", "negbin", "multinomial", "fixed, logistic", *RANDOM]
)
def test_restarts_throughout_a_run_change_nothing(tmp_path, name, mode):
    t, options = cohort(sizes=(50, 40, 30)), (CASES | RANDOM)[name].study(**MODES[mode])
    files = write(tmp_path, t, t.site)
    study = Study.parse({"agents": [file.stem for file in files], **options})
    tasks = {file.stem: SiteTable(file, TRUSTING).prepare(study)[0] for file in files}
    whole, network, model, epoch = Simulator(study, tasks).run(), Simulator(study, tasks), None, 0
    while not model:
        restart(network, tasks, epoch := epoch + 1, wiped=f"s{epoch % 3}")
        for _ in range(whole.rounds // 6 + 2 * epoch):
            model = model or network.step()
    assert epoch > 2
    assert (whole.status, model.status, model.notes) == ("converged", "converged", whole.notes)
    assert_allclose(coefficients(model), coefficients(whole), atol=1e-7)
    assert model.statistics == pytest.approx(whole.statistics, rel=1e-6)
    if mode == "masked" and np.ndim(coefficients(model)) == 1:
        assert_allclose(errors(model), errors(whole), rtol=1e-6)
