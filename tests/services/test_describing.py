"""A first table among real processes."""

import json

import pytest

from harness.cluster import dnadmm
from tests.services.study import NAMES, X

pytestmark = pytest.mark.slow

STUDY = {"agents": NAMES, "describe": True, "features": ["x1", "x0"], "where": "x2 > -100"}


@pytest.mark.parametrize("masked", [False, True], ids=["open", "masked"])
def test_every_site_writes_the_table_and_the_coordinator_only_if_it_is_published(cluster, masked):
    coordinator = cluster.coordinator(**STUDY, masked=masked, publish=masked)
    for agent in [cluster.agent(name) for name in NAMES]:
        assert agent.status() == 0
        assert "x1, mean (SD)" in agent.output
    assert coordinator.status() == 0
    assert (cluster.folder / "state/table.json").exists() == masked == bool(cluster.board()["model"])
    for name in NAMES:
        table = json.loads((cluster.folder / name / "table.json").read_text())
        found = [column["groups"][0][key] for key in ("mean", "deviation") for column in table["columns"]]
        assert found == pytest.approx([*X.mean(axis=0)[1::-1], *X.std(axis=0, ddof=1)[1::-1]], rel=1e-12)
    ended = json.loads((cluster.folder / NAMES[0] / "audit.jsonl").read_text().splitlines()[-1])
    sums = ["sizes of groups", "counts by group", "means and spreads by group"]
    assert [(it["what"], it["masked"]) for it in ended["sums"][1:]] == [(what, masked) for what in sums]
    assert (ended["iterates"], ended["published"]) == (0, masked)


def test_a_table_costs_neither_a_model_nor_an_earlier_table(cluster):
    out, file = cluster.folder / "out", cluster.folder / f"{NAMES[0]}.csv"
    out.mkdir()
    (out / "model.json").write_text("a model")
    for column in ("x0", "x0", "x1"):
        assert dnadmm("describe", file, "--in-process", "--features", column, "--out", out).returncode == 0
    (earlier,) = (out / "earlier").iterdir()
    assert sorted(path.name for path in earlier.iterdir()) == ["results.json", "table.csv", "table.json"]
    assert "x0" in (earlier / "table.csv").read_text()
    assert "x1" in (out / "table.csv").read_text()
    assert (out / "model.json").read_text() == "a model"


def test_check_says_what_a_first_table_discloses(cluster):
    said = dnadmm("check", cluster.folder / f"{NAMES[0]}.csv", "--describe", "--masked").stdout
    assert "limits would accept the study" in said
    assert "The site at the root of the tree learns" in said
    assert "Hessian" not in said
