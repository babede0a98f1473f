"""The guides' files and commands for a standing consortium, as written but for their addresses."""

import json
import re
import shutil
import signal
import sys

import pandas as pd
import pytest
import statsmodels.formula.api as smf

from dnadmm_cli.practice.patients import heart
from harness.cluster import Cluster, free_port
from tests.manual import blocks, commands, guide, shell

SITES = ["north", "south", "east"]


def finish(process):
    """Wait for the process to succeed, and return its output."""
    assert process.status() == 0, process.output
    return process.output


def assert_shows_the_guides_odds_ratio(output):
    (line,) = [line for line in blocks(guide("analyst"), "text")[1].splitlines() if "treatment=new" in line]
    assert line in output


@pytest.mark.slow
def test_an_organiser_sites_and_an_analyst_follow_their_guides(tmp_path):
    ports = {"7000": free_port(), "7100": free_port()}

    def on_loopback(text):
        return re.sub(r"(?:organiser.example|0.0.0.0):(7.00)", lambda it: f"127.0.0.1:{ports[it[1]]}", text)

    organiser_guide = on_loopback(guide("organiser").split("## A standing consortium")[1])
    site_guide = on_loopback(guide("site-administrator"))
    (consortium,) = blocks(organiser_guide, "toml")
    (site,) = blocks(site_guide, "toml")
    (study,) = blocks(guide("analyst"), "toml")
    create, coordinator, relay = commands(organiser_guide)
    check, serve, pending, approve, log = commands(site_guide)
    _, tables, _, submit, _, studies, fetch, _ = commands(guide("analyst"))

    for member in ("organiser", "ana", *SITES):
        (tmp_path / member).mkdir()
    (tmp_path / "organiser/consortium.toml").write_text(consortium)
    (tmp_path / "ana/study.toml").write_text(study)
    patients = [pd.DataFrame(heart(number)) for number in range(len(SITES))]
    for name, rows in zip(SITES, patients, strict=True):
        rows.to_csv(tmp_path / name / "heart.csv", index=False)
        own = site.replace(f'"{name}"', '"north"').replace('name = "north"', f'name = "{name}"')
        (tmp_path / name / "site.toml").write_text(own if name == "north" else own.replace('"ask"', '"auto"'))
    address = f"127.0.0.1:{ports['7000']}"

    with Cluster(tmp_path) as cluster:

        def start(member, command):
            settings = f"export DNADMM_COORDINATOR={address} DNADMM_TLS=tls" if member == "ana" else ""
            return cluster.start(shell(f"{settings}\nexec {command}"), cwd=tmp_path / member)

        def run(member, command):
            return finish(start(member, command))

        run("organiser", create)
        for member in ("ana", *SITES):
            shutil.copytree(tmp_path / "organiser/members" / member, tmp_path / member / "tls")
        start("organiser", coordinator)
        start("organiser", relay)
        assert "300" in run("north", check)
        for process in [start(name, serve) for name in SITES]:
            process.says("is connected")

        assert "readmitted" in run("ana", tables)
        submission = start("ana", submit)
        submission.says("waiting for approval at north")
        study_id = re.search(r"Study (\w+)", run("north", pending))[1]
        run("north", approve.replace("ID", study_id))
        assert_shows_the_guides_odds_ratio(finish(submission))
        assert "converged" in run("ana", studies)
        run("ana", fetch.replace("ID", study_id[:4]))
        assert f"approved study {study_id}" in run("north", log)

        (tmp_path / "north/site.toml").write_text(site.replace('"ask"', '"auto"'))
        (script,) = blocks(guide("analyst"), "python")
        script = re.sub(r"127.0.0.1:\d+", address, script).replace('name="ana"', 'tls="tls"')
        (tmp_path / "ana/script.py").write_text(script)
        assert "hazard ratio" in run("ana", f"{sys.executable} script.py")

    rows = pd.concat(patients)
    rows["smoker"] = pd.Categorical(rows["smoker"], ["never", "former", "current"])
    pooled = smf.logit("readmitted ~ age + sex + smoker + treatment", rows).fit(disp=False)
    slopes = pooled.params.drop("Intercept")
    expected = {re.sub(r"\[T\.(\w+)\]", r"=\1", name): value for name, value in slopes.items()}
    found = json.loads((tmp_path / "ana/again/model.json").read_text())["coefficients"]
    assert found == pytest.approx(expected)


@pytest.mark.slow
def test_an_analyst_follows_the_guide_in_a_practice_consortium(tmp_path):
    with Cluster(tmp_path) as cluster:
        practice = cluster.start(shell("exec dnadmm practice"), cwd=tmp_path)
        try:
            practice.says("Ctrl-C here")
            address = re.search(r"--coordinator (\S+)", practice.output)[1]
            text = re.sub(r"127.0.0.1:\d+", address, guide("analyst"))
            for language, file in {"toml": "study.toml", "csv": "new.csv", "python": "script.py"}.items():
                (content,) = blocks(text, language)
                (tmp_path / file).write_text(content)
            export, tables, describe, submit, predict, studies, fetch, run_files = commands(text)

            def run(command):
                return finish(cluster.start(shell(f"{export}\nexec {command}"), cwd=tmp_path))

            assert "readmitted" in run(tables)
            assert "(n = 1,080)" in run(describe)
            fitted = run(submit)
            assert_shows_the_guides_odds_ratio(fitted)
            assert ",missing value: smoker" in run(predict)
            study_id = re.search(r"submitted study (\w+)", fitted)[1]
            assert study_id in run(studies)
            run(fetch.replace("ID", study_id[:4]))
            assert "hazard ratio" in run(f"{sys.executable} script.py")
            assert "cross-validation chose l1 = 1.95449" in run(run_files)
        finally:
            practice.signal(signal.SIGINT)  # lets it stop its sites, which a kill would not
            practice.status()
