import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.rounds import cases
from benchmarks.rounds.case_file import read_cases
from benchmarks.rounds.experiments import experiments

SHARED = Path(__file__).parents[3] / "shared"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the folder of data sets is absent")


@pytest.fixture
def case_file(tmp_path):
    features = np.random.default_rng(0).normal(5, 2, size=(60, 2))
    table = np.column_stack([features, 3 + features @ [1, -2]])
    np.savetxt(tmp_path / "rows.csv", table, delimiter=",", header="a,b,y", comments="")
    (tmp_path / "edges.txt").write_text("1 2\n2 3\n")
    args = ["rows.csv", "--target", "y", "--agents", "3", "--topology", "edges.txt"]
    entry = {"name": "exact", "args": args, "coefficients": {"a": 1, "b": -2}, "intercept": 3}
    (path := tmp_path / "cases.json").write_text(json.dumps([entry]))
    return path


def test_cases_prints_both_tables(case_file, capsys):
    cases.main([str(case_file), "--only", "exact"])
    rows = [line.split("|")[2:-1] for line in capsys.readouterr().out.splitlines() if "| exact |" in line]
    (_, default, total, shared, shared_total), ablated = ([int(cell) for cell in row] for row in rows)
    assert default < total
    assert shared < shared_total
    assert ablated[-1] == default


def test_a_capped_run_counts_as_the_cap():
    assert cases.CaseRounds("any", {"slow": None, "quick": 100}).ratio("slow", over="quick") == 200


def test_an_unknown_case_is_refused(case_file, capsys):
    with pytest.raises(SystemExit):
        cases.main([str(case_file), "--only", "other"])
    assert "no case is named other" in capsys.readouterr().err


def test_paper_draws_its_plots_and_prints_its_tables(tmp_path, capsys, monkeypatch):
    pytest.importorskip("matplotlib")
    from benchmarks.rounds import paper

    with pytest.raises(SystemExit):
        paper.main([str(tmp_path)])
    assert "lacks space_ga" in capsys.readouterr().err

    features = np.random.default_rng(0).uniform(-1, 1, size=(2000, 2))
    for name in (paper.SPACE_GA, paper.CCPP):
        (tmp_path / name).parent.mkdir()
        np.savetxt(tmp_path / name, np.column_stack([features, features.sum(axis=1)]), delimiter=",")
    monkeypatch.setattr(paper, "experiments", lambda *given: dict([*experiments(*given).items()][:1]))
    monkeypatch.setattr(paper, "TOLERANCE", 1e-3)
    monkeypatch.setattr(paper.plots, "FLOOR", 1e-4)
    paper.main([str(tmp_path), "--graphs", "1", "--images", str(tmp_path)])
    assert (tmp_path / "paper-space-ga-20.png").read_bytes().startswith(b"\x89PNG")
    assert capsys.readouterr().out.count("| space_ga, n = 20 |") == 2


@needs_shared
def test_the_experiments_are_the_papers():
    drawn = experiments(SHARED / "data", graphs=2)
    shapes = {key: {matrix.shape for matrix in graphs[0].matrices} for key, graphs in drawn.items()}
    assert list(shapes.values()) == [{(154, 6)}, {(77, 6)}, {(300, 4)}, {(180, 4)}]
    for one, other in drawn.values():
        assert one.objective.weights == pytest.approx(0.002)
        assert (one.adjacency != other.adjacency).any()


@needs_shared
@pytest.mark.parametrize("name", ["ccpp-ring-20", "heart-4-hospitals", "bike-8-poisson"])
def test_a_cases_known_optimum_solves_the_baselines_objective(name):
    (case,) = read_cases(SHARED / "cases.json", [name])
    step = 1 / np.linalg.eigvalsh(case.objective.hessians(case.optimum).sum(axis=0)).max()
    stepped = case.objective.prox(case.optimum - step * case.objective.pooled_gradient(case.optimum), step)
    np.testing.assert_allclose(stepped, case.optimum, atol=1e-10)
