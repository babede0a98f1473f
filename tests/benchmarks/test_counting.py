import numpy as np
import pytest

from benchmarks.rounds import ablation, product, tuned
from benchmarks.rounds.baselines import PgExtra
from benchmarks.rounds.case import Case
from benchmarks.rounds.counting import first_round_within
from benchmarks.rounds.dn_admm import DnAdmm
from benchmarks.rounds.grid import BestSetting, history, race, tune
from benchmarks.rounds.synthetic import draw_sites
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.solver.method.solver import Solver
from dnadmm.study import Study


@pytest.fixture
def case():
    return Case("small", Study(l1=0.05, topology="ring"), draw_sites(0, [40] * 6, 12, shift=0.3))


@pytest.mark.parametrize(
    ("errors", "first"),
    [([2, 2, 1, 0], 2), ([2, 0, 2, 0], 3), ([0, 0], 0), ([0, 2], None), ([0, np.nan], None)],
)
def test_only_an_error_that_stays_within_the_tolerance_counts(errors, first):
    assert first_round_within(np.array(errors), 1.0) == first


def test_the_worst_agent_counts(case):
    batch = case.objective.batch(case.optimum)
    batch[3, 0, -1] += 0.5
    assert case.coefficient_error(batch) == pytest.approx([0.5 / np.linalg.norm(case.optimum[:-1])])


def test_the_relative_cost_is_the_papers(case):
    objective, batch = case.objective, np.random.default_rng(0).normal(size=(6, 1, 13))
    best, start, *held = (
        objective.pooled_loss(x) + objective.weights @ np.abs(x)
        for x in (case.optimum, objective.start, *batch[:, 0])
    )
    assert case.relative_cost(batch) == pytest.approx([(np.mean(held) - best) / (start - best)])


@pytest.mark.parametrize("build", [lambda c: PgExtra(c.objective, c.adjacency), lambda c: DnAdmm(c, 2)])
def test_a_race_finds_what_separate_runs_find(case, build):
    method, error, steps = build(case), case.coefficient_error, [0.001, 0.002, 0.004]
    alone = [
        first_round_within(history(method, BestSetting(step, 1.0, None), error, 1e-9), 1e-6) for step in steps
    ]
    rounds = min(alone) * method.rounds_per_iteration
    best = race(method, [(step, 1.0) for step in [*steps, 1e3]], error, 1e-6, cap=5000)
    assert best == BestSetting(steps[np.argmin(alone)], 1.0, rounds)


def test_a_capped_grid_gives_its_closest_setting_and_no_count(case):
    settings = [(0.001, 1.0), (0.002, 1.0), (1.0, 1.0)]
    best = race(PgExtra(case.objective, case.adjacency), settings, case.coefficient_error, 1e-6, cap=20)
    assert best == BestSetting(0.002, 1.0, None)


def test_a_grid_that_is_too_narrow_is_refused(case):
    method = PgExtra(case.objective, case.adjacency)
    method.octaves = range(-4, -2)
    with pytest.raises(ArithmeticError, match="an end of its grid"):
        tune(method, case, case.coefficient_error, 1e-6)


def test_a_kept_result_serves_only_the_same_problem(case, tmp_path, monkeypatch):
    counts = iter([1, 2])
    monkeypatch.setattr(tuned, "tune", lambda *_: BestSetting(0.1, 1.0, next(counts)))
    method, other = PgExtra(case.objective, case.adjacency), Case(case.name, Study(l1=0.1), case.sites)
    found = [
        tuned.TuningCache(tmp_path / "t.json").best(method, c, None, 1e-6).rounds for c in (case, case, other)
    ]
    assert found == [1, 1, 2]


def test_set_up_ends_with_the_moments_and_every_later_round_counts(case):
    run, network = product.run(case, case.coefficient_error), product.simulator(case)
    for _ in range(run.set_up_rounds):
        assert not any(run.memory.steps for run in network.runs.values())
        network.step()
    assert all(isinstance(run.memory.steps[0], Moments) for run in network.runs.values())
    assert run.set_up_rounds + len(run.errors) - 1 == run.model.rounds
    assert run.errors[: case.places[0].rounds_per_sum] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_the_last_estimate_is_the_model(loss):
    case = Case("loose", Study(loss=loss, l1=0.01), draw_sites(0, [60] * 3, 30, logistic=loss == "logistic"))
    run = product.run(case, case.coefficient_error, tol=1e-2)
    model = np.array([[[*run.model.coefficients.values(), run.model.intercept]]])
    assert run.errors[-1] == pytest.approx(case.coefficient_error(case.from_model(model))[0])
    assert 1e-9 < run.errors[-1] < 0.1


@pytest.mark.parametrize(
    ("ablated", "most_points", "restarts"),
    [
        (ablation.iteration_alone, range(1, 3), False),
        (ablation.extrapolation_alone, range(1, 3), False),
        (ablation.without_restarts, range(3, 99), False),
        (lambda case: product.run(case, case.coefficient_error), range(3, 99), True),
    ],
)
def test_each_ablation_switches_off_what_it_says(case, monkeypatch, ablated, most_points, restarts):
    decisions, decide = [], Solver.decide
    monkeypatch.setattr(Solver, "decide", lambda *given: decisions.append(decide(*given)) or decisions[-1])
    assert ablated(case).rounds_to(1e-6)
    assert max(len(decision.points) for decision in decisions) in most_points
    assert any(decision.restart for decision in decisions[1:]) == restarts
