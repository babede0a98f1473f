"""Seeded schedules of faults. `--schedules N` runs more, and `--schedule SEED -s` replays one."""

from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from scipy.special import expit

from dnadmm.analyses.runner import SiteTask
from dnadmm.protocol.agent import Agent
from dnadmm.protocol.census import Census
from dnadmm.protocol.masking import Masks
from dnadmm.protocol.node import Node
from dnadmm.protocol.run import Run
from dnadmm.solver.method.iteration import Iteration
from harness.sites import cut, simulator, slopes
from tests.protocol.world import World
from tests.sites import draw

BATCHES = 8
SLOPES = {
    "squared": lambda eta, y: (eta - y, np.ones_like(y)),
    "huber": lambda eta, y: (np.clip(eta - y, -1, 1), 1.0 * (np.abs(eta - y) <= 1)),
    "logistic": lambda eta, y: (expit(eta) - y, expit(eta) * expit(-eta)),
    "poisson": lambda eta, y: (np.exp(eta) - y, np.exp(eta)),
}


def assert_optimal(model, x, y):
    """The zeros meet their optimality condition, and Newton's step on the rest is under 1e-6."""
    study, a, w = (
        model.study,
        np.column_stack([x, np.ones(len(y))]),
        np.append(slopes(model), model.intercept),
    )
    penalised, l1 = np.arange(len(w)) < len(w) - 1, model.path.chosen if model.path else study.l1
    first, second = SLOPES[study.loss](a @ w, y)
    gradient = a.T @ first / len(y) + penalised * (study.l2 * w + l1 * np.sign(w))
    hessian, free = a.T * second @ a / len(y) + np.diag(study.l2 * penalised), (w != 0) | ~penalised
    assert np.linalg.norm(
        np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
    ) <= 1e-6 * np.linalg.norm(w)
    assert ((-gradient if study.nonnegative else np.abs(gradient))[~free] <= l1 * (1 + 1e-6)).all()
    if "r_squared" in model.statistics:  # which rests on the pooled mean, the first thing that is remembered
        assert abs(model.statistics["r_squared"] - (1 - np.mean(first**2) / y.var())) < 1e-6


def is_unavoidable(world, failure):
    """The site named is gone for good, or came too late for the others' model.

    Or it has finished and left, and the neighbour that it gave the model to crashed before passing it on.
    """
    if "is not as it was" in failure.reason:
        return world.study.masked and failure.site in world.changed
    if "is not covered" in failure.reason:
        return failure.site in world.changed or world.generation > 2
    left = "was not heard" in failure.reason and world.sites[failure.site].gone
    return failure.site in world.lost or (left and world.finisher_crashed)


def check(seed, log=lambda _: None, masked=False):
    """Gives whether every site that remained has the model."""
    world, used, mask = World(seed, log, masked), set(), Masks._mask

    def once(masks, *given):
        stream = mask(masks, *given)
        assert (masks._name, stream[:16]) not in used, "a site used a mask twice"
        used.add((masks._name, stream[:16]))
        return stream

    with patch.object(Masks, "_mask", once):
        world.run()
    results = {
        name: site.result for name, site in world.sites.items() if name not in world.dropped | world.lost
    }
    models = [result.model for result in results.values() if result.model]
    assert len({model.model_dump_json() for model in models}) <= 1, "sites have different models"
    for model in models[:1]:
        assert model.status == "converged"
        parts = [world.rows_by_checksum[site.checksum] for site in model.sites]
        assert_optimal(model, *map(np.concatenate, zip(*parts, strict=True)))
    for name, result in results.items():
        if result.model:
            assert world.checksum(name) in [site.checksum for site in result.model.sites]
        else:
            assert is_unavoidable(world, result.ending), f"{name} failed needlessly: {result.ending.reason}"
    return len(models) == len(results)


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("mode", ["open", "masked"])
@pytest.mark.parametrize("batch", range(BATCHES))
def test_every_schedule_ends_at_the_optimum_or_in_a_named_failure(batch, mode, pytestconfig):
    seeds, log, complete = range(pytestconfig.getoption("schedules")), lambda _: None, []
    if (only := pytestconfig.getoption("schedule")) is not None:
        seeds, log = [only], print
    for seed in seeds[batch::BATCHES]:
        try:
            complete.append(check(seed, log, mode == "masked"))
        except Exception as error:
            error.add_note(f"replay it with --schedule {seed} -s")
            raise
    # A masked run must fail where an open one goes on without a site, or with other rows.
    assert len(complete) < 20 or np.mean(complete) > (0.7 if mode == "open" else 0.5)


def test_a_seed_replays_exactly():
    first, second = [], []
    check(11, first.append)
    check(11, second.append)
    assert first == second != []


def reset_a_dual(monkeypatch):
    start = Iteration.start

    def planted(self, *given):
        start(self, *given)
        self.phi = self.phi * bool(self._settings.share)

    monkeypatch.setattr(Iteration, "start", planted)


def overlook_restarts(monkeypatch):
    connected = Node.connected
    monkeypatch.setattr(Node, "connected", lambda self, name, _: connected(self, name, ""))


def overlook_new_data(monkeypatch):
    monkeypatch.setattr(Census, "__eq__", lambda one, other: len(one.sites) == len(other.sites))
    # Data seldom changes late enough to matter, so here it is the only fault.
    monkeypatch.setattr(World, "_inject", lambda world: world._new_data(world.rng.choice(world.names)))


@pytest.mark.slow
@pytest.mark.parametrize("plant", [reset_a_dual, overlook_restarts, overlook_new_data])
def test_the_schedules_catch_a_planted_bug(plant, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError):
        list(map(check, range(200)))


def keep_a_mask(monkeypatch):
    monkeypatch.setattr(Masks, "absorb", lambda *_: None)


def go_on_with_other_rows(monkeypatch):
    monkeypatch.setattr("dnadmm.protocol.masked_summing._check_same_rows", lambda *_: None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "caught"),
    [(keep_a_mask, "a mask twice"), (go_on_with_other_rows, "sets of rows")],
)
def test_the_masked_schedules_catch_a_planted_bug(plant, caught, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=caught):
        [check(seed, masked=True) for seed in range(200)]


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("graph", [nx.path_graph(2), nx.cycle_graph(6), nx.petersen_graph()], ids=str)
@pytest.mark.parametrize("victim", ["root", "leaf"])
def test_a_restart_half_way_with_an_empty_disk_costs_at_most_half_again(loss, graph, victim):
    datasets = cut(*draw(60, rows=400, columns=8, loss=loss), len(graph))
    undisturbed, run = (simulator(datasets, list(graph.edges), l1=0.01, loss=loss) for _ in range(2))
    rounds = undisturbed.run().rounds
    for _ in range(rounds // 2):
        run.step()
    name = (min if victim == "root" else max)(run.runs, key=lambda name: run.runs[name].place.depth)
    run.runs[name] = Run(run.runs[name].study, run.runs[name].place)
    tasks = map(SiteTask, datasets)
    run.agents = {name: Agent(task, run.runs[name], 1) for name, task in zip(run.runs, tasks, strict=True)}
    while not (model := run.step()):
        pass
    assert rounds < model.rounds <= 1.5 * rounds
