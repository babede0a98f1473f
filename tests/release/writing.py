"""What `make.py` has the release do, in an empty working directory."""

import hashlib
import json
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import dnadmm
from harness.cluster import Cluster, wait_until, write_study
from tests.release import public
from tests.release.public import NEW_ROWS, SITES
from tests.release.surface import surface
from tests.release.versions import CURRENT, STORED

NUMBERS = ["age", "dose", "pulse", "noise"]
SCORE = {"agents": SITES[:3], "target": "score", "features": NUMBERS}
WARDS = SCORE | {"features": [*NUMBERS, "ward"], "categorical": "ward"}
RELAPSE = WARDS | {"target": "relapse", "loss": "logistic"}
TWO_SITES = {"agents": SITES[:2]}

MODELS = {
    "plain": {"agents": SITES[:3], "target": "score", "drop": "ward,grade,stay,relapse,visits"},
    "squared-errors": WARDS | {"share_curvature": True},
    "lasso": SCORE | {"l1": 0.1, "standardize": True, "topology": "ring"},
    "elastic-net": SCORE | {"l1": 0.05, "l2": 0.1, "intercept": False, "topology": "star"},
    "group-lasso": WARDS | {"group_lasso": 0.1, "group": [["dose", "pulse"]], "topology": "complete"},
    "bounds": SCORE | {"lower": "-0.25,age=0", "upper": 0.75, "topology": "random"},
    "path": SCORE
    | {"l1": "auto", "folds": 3, "path_points": 6, "path_ratio": 0.01, "rule": "1se", "seed": 7},
    "targets-nuclear": SCORE | {"target": ["score", "stay"], "nuclear": 0.1, "standardize": True},
    "logistic-errors": RELAPSE | {"share_curvature": True},
    "logistic-positive": SCORE | {"target": "grade", "loss": "logistic", "positive": [2, 3], "l2": 0.01},
    "poisson-errors": WARDS | {"target": "visits", "loss": "poisson", "share_curvature": True},
    "huber": SCORE | {"loss": "huber", "huber_delta": 0.8, "nonnegative": True},
    "paper": SCORE | {"features": NUMBERS[1:], "method": "paper", "k": 1, "epsilon": 0.01, "tol": 1e-8},
    "max-rounds": RELAPSE | {"max_rounds": 12},
}
EXPORTED_STUDY = """\
# Headless exports with decimal commas, a file of edges, and keys spelled as their options are.
agents = ["north", "south", "west"]
topology = "edges.txt"
on-loss = "continue"
min-agents = 2
no-header = true
delimiter = ";"
decimal = ","
encoding = "cp1252"
missing = [-99]
target = 5
categorical = "3,4"
lower = { 1 = 0, "*" = -5 }
max-rounds = 2_000
"""
INTERRUPTED = {
    "logistic": RELAPSE | TWO_SITES | {"l1": 0.01, "pace": 0.05},
    "path": MODELS["path"] | TWO_SITES | {"pace": 0.05},
}
FINISHED = {
    "logistic": MODELS["logistic-errors"] | TWO_SITES | {"publish": True},
    "custom": TWO_SITES | {"loss": "custom", "publish": True},
}


def write():
    assert Path(dnadmm.__file__).is_relative_to(sys.prefix), "this is not the release"
    shutil.rmtree(STORED, ignore_errors=True)
    write_data()
    for name, study in MODELS.items():
        write_model(write_study(made(STORED / "models" / name) / "study.toml", **study))
    write_model(write_exports(made(STORED / "models" / "exports")))
    write_estimators()
    for name, study in INTERRUPTED.items():
        write_interrupted(write_study(made(STORED / "interrupted" / name) / "study.toml", **study))
    for name, study in FINISHED.items():
        write_finished(write_study(made(STORED / "finished" / name) / "study.toml", **study))
    write_deployments()
    (STORED / "surface.txt").write_text(
        "".join(f"{fact}\n" for fact in sorted(surface(made(Path("surface")))))
    )


def made(folder):
    folder.mkdir(parents=True)
    return folder


def draw(rng, rows, wards):
    age, ward = rng.integers(20, 90, rows), rng.permutation(np.resize(wards, rows))
    dose, pulse, noise = (rng.normal(size=(3, rows)) + 0.5 * rng.normal(size=rows)).round(2)
    eta = 0.02 * (age - 55) + 0.9 * dose - 0.6 * pulse + 0.7 * (ward == "Süd")
    features = {"age": pd.array(age), "dose": dose, "pulse": pulse, "noise": noise, "ward": ward}
    targets = {
        "grade": 1 + np.digitize(eta + rng.logistic(size=rows), [0, 1.5]),
        "score": (3 + eta + 0.6 * rng.standard_t(4, rows)).round(2),
        "stay": (8 + 2 * eta + rng.normal(size=rows)).round(1),
        "relapse": np.where(eta + rng.logistic(size=rows) > 0, "yes", "no"),
        "visits": rng.poisson(np.exp(0.8 + eta / 3)),
    }
    return pd.DataFrame(features | targets)


def write_data():
    """One site lacks a ward and one has an incomplete row. So has the new table, and an unknown ward."""
    rng, folder, wards = np.random.default_rng(12), made(STORED / "data"), ["Ost", "Süd", "West"]
    tables = {name: draw(rng, 48, wards[: 2 if name == "west" else 3]) for name in SITES}
    tables["new"] = draw(rng, 8, wards)
    tables["south"].loc[5, "age"] = tables["new"].loc[6, "age"] = pd.NA
    tables["new"].loc[7, "ward"] = "Nord"
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def write_exports(folder):
    for name in SITES[:3]:
        table = pd.read_csv(STORED / "data" / f"{name}.csv")[["age", "dose", "ward", "grade", "score"]]
        options = {"sep": ";", "decimal": ",", "encoding": "cp1252", "na_rep": "-99"}
        table.to_csv(folder / f"{name}.csv", header=False, index=False, **options)
    (folder / "edges.txt").write_text("from,to\nnorth,west  # by name\n3 2\n")
    (folder / "study.toml").write_text(EXPORTED_STUDY)
    return folder / "study.toml"


def write_model(study):
    folder, out = study.parent, Path("models", study.parent.name)
    assert public.fit(study, out) == (3 if folder.name == "max-rounds" else 0), folder.name
    shutil.copy(out / "model.json", folder)
    write_predictions(folder)


def write_predictions(folder):
    public.invoke("predict", folder, public.new_rows_for(folder), "--out", folder / "predictions.csv")


def write_estimators():
    rows = pd.concat(
        [pd.read_csv(STORED / "data" / f"{name}.csv").assign(site=name) for name in SITES]
    ).dropna()
    frame = rows[[*NUMBERS, "ward"]].astype({"ward": "category"})
    fits = {
        "saved-regressor": (dnadmm.ConsensusRegressor(l1=0.05), frame, rows[["score", "stay"]]),
        "saved-classifier": (dnadmm.ConsensusClassifier(l2=0.01), frame, rows["relapse"]),
    }
    for name, (estimator, x, y) in fits.items():
        folder = estimator.fit(x, y, sites=rows["site"]).save(STORED / "models" / name).parent
        write_predictions(folder)
    labels = estimator.predict(pd.read_csv(NEW_ROWS)[:6])
    (folder / "labels.json").write_text(json.dumps(labels.tolist()) + "\n")


def write_interrupted(study):
    """`model.json` is that of a run which nobody stops. The rest is what a stop past half-way leaves."""
    folder, work = study.parent, made(Path("interrupted", study.parent.name))
    assert public.fit(study, work / "whole") == 0
    shutil.copy(work / "whole" / "model.json", folder)
    with Cluster(work) as cluster:
        coordinator = CURRENT.coordinator(cluster, study)
        agents = {name: CURRENT.agent(cluster, name) for name in public.agents_of(study)}
        half = public.read_json(folder / "model.json")["rounds"] // 2
        wait_until(lambda: round_at(cluster, coordinator) > half, "half of the rounds")
        for process in (*agents.values(), coordinator):
            process.signal(signal.SIGTERM)
            assert process.status() == 3, process.output
        history = cluster.board()["history"]
    (folder / "last-check.json").write_text(json.dumps(history[-1], indent=2) + "\n")
    for file in ("state/coordinator.sqlite", *(f"{name}/checkpoint.bin" for name in agents)):
        shutil.copy(work / file, made((folder / file).parent))


def round_at(cluster, coordinator):
    coordinator.says("dashboard: ")
    return json.loads(public.fetch(cluster.dashboard, "/api/status"))["round"]


def write_finished(study):
    folder = study.parent
    start = CURRENT.own_loss if folder.name == "custom" else CURRENT.agent
    with Cluster(made(Path("finished", folder.name))) as cluster:
        coordinator = CURRENT.coordinator(cluster, study, "--stay")
        for agent in [start(cluster, name) for name in public.agents_of(study)]:
            assert agent.status() == 0, agent.output
        wait_until((cluster.folder / "state" / "report.html").exists, "the end")
        for route in ("/api/status", "/history.csv", "/model.json"):
            name = "status.json" if route == "/api/status" else route[1:]
            (folder / name).write_text(public.fetch(cluster.dashboard, route))
        coordinator.signal(signal.SIGTERM)
        assert coordinator.status() == 0
    shutil.copy(cluster.folder / "state" / "coordinator.sqlite", made(folder / "state"))


def write_deployments():
    """Without their keys, and as if the tables had been in /srv/tables."""
    Path("edges.txt").write_text("north south\n")
    study = write_study(Path("study.toml"), **SCORE | TWO_SITES, l1=0.1, topology="edges.txt")
    public.invoke("deploy", "compose", study, *public.tables_of(study), "--out", "compose")
    places = ["claim:tables/north.csv", "node:worker/srv/tables/south.csv"]
    public.invoke("deploy", "kubernetes", study, *places, "--image", "dn-admm", "--out", "kubernetes")
    for name in ("compose", "kubernetes"):
        shutil.copytree(name, STORED / name, ignore=shutil.ignore_patterns("certs", "out"))
    file = STORED / "compose" / "docker-compose.yml"
    stamp, _, body = file.read_text().replace(str(STORED.resolve() / "data"), "/srv/tables").partition("\n")
    checksum = hashlib.sha256(body.encode()).hexdigest()[:12]
    file.write_text(f"{stamp[: -len(checksum)]}{checksum}\n{body}")
