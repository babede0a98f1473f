"""The files and commands of `docs/standing.md`, as written but for their addresses."""

import json
import os
import re
import shutil
import sys
import sysconfig

import pandas as pd
import pytest
import statsmodels.formula.api as smf

from harness.cluster import Cluster, free_port
from tests.sites import ROOT, draw

SITES = ["north", "south", "east"]


@pytest.mark.slow
def test_the_walkthrough(tmp_path):
    manual, ports = (ROOT / "docs/standing.md").read_text(), {"7000": free_port(), "7100": free_port()}
    manual = re.sub(r"(?:organiser.example|0.0.0.0):(7.00)", lambda it: f"127.0.0.1:{ports[it[1]]}", manual)
    consortium, site, study = re.findall(r"```toml\n(.*?)```", manual, re.S)
    organiser, (serve,), (pending, approve, log), (export, *analyst) = (
        block.splitlines() for block in re.findall(r"```sh\n(.*?)```", manual, re.S)
    )
    x, y = draw(3, rows=300, loss="logistic")
    rows = pd.DataFrame(
        {"id": range(300), "age": x[:, 0], "sex": 1 * (x[:, 1] > x[:, 1].mean()), "readmitted": y}
    )
    rows["ward"] = [["medical", "surgical"][at % 2] for at in range(300)]
    for member in ("organiser", "ana", *SITES):
        (tmp_path / member).mkdir()
    (tmp_path / "organiser/consortium.toml").write_text(consortium)
    (tmp_path / "ana/study.toml").write_text(study)
    for at, name in enumerate(SITES):
        rows[100 * at : 100 * at + 100].to_csv(tmp_path / name / "patients.csv", index=False)
        own = site.replace(f'"{name}"', '"north"').replace('name = "north"', f'name = "{name}"')
        (tmp_path / name / "site.toml").write_text(own if name == "north" else own.replace('"ask"', '"auto"'))
    path = f"PATH={sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"

    with Cluster(tmp_path) as cluster:

        def start(member, command):
            script = f"{export if member == 'ana' else ''}\nexec {command}"
            return cluster.start(["env", path, "sh", "-c", script], cwd=tmp_path / member)

        def run(member, command):
            process = start(member, command)
            assert process.status() == 0, process.output
            return process.output

        run("organiser", organiser[0])
        for member in ("ana", *SITES):
            shutil.copytree(tmp_path / "organiser/certs" / member, tmp_path / member / "tls")
        start("organiser", organiser[1]), start("organiser", organiser[2])
        for process in [start(name, serve) for name in SITES]:
            process.says("is connected")

        assert "readmitted" in run("ana", analyst[0])
        submit = start("ana", analyst[1])
        submit.says("waiting for approval at north")
        study_id = re.search(r"Study (\w+)", run("north", pending))[1]
        run("north", approve.replace("ID", study_id))
        assert submit.status() == 0, submit.output
        assert "converged" in run("ana", analyst[2])
        run("ana", analyst[3].replace("ID", study_id[:4]))
        assert f"approved study {study_id}" in run("north", log)

        (tmp_path / "north/site.toml").write_text(site.replace('"ask"', '"auto"'))
        (tmp_path / "ana/script.py").write_text(re.search(r"```python\n(.*?)```", manual, re.S)[1])
        assert "odds ratio" in run("ana", f"{sys.executable} script.py")

    expected = smf.logit("readmitted ~ age + ward", rows).fit(disp=False).params
    found = json.loads((tmp_path / "ana/again/model.json").read_text())["coefficients"]
    assert found == pytest.approx({"age": expected["age"], "ward=surgical": expected["ward[T.surgical]"]})
