"""A site's own names and codes, from the command line to the prediction."""

import csv
import json

import pytest

from harness.cluster import dnadmm

pytestmark = pytest.mark.slow

STUDY = """
target = "y"
missing = ["y=-1"]
levels = {sex = ["M", "F"]}
[sites.south]
rename = {Geschlecht = "sex"}
recode = {sex = {1 = "M", 2 = "F"}}
"""
OWN = ["--rename", "Geschlecht=sex", "--recode", "sex:1=M,2=F"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "north.csv").write_text("sex,y\n" + "M,1\nF,4\n" * 3 + "F,-1\n")
    (tmp_path / "south.csv").write_text("Geschlecht,y\n" + "1,3\n2,6\n" * 3)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def test_a_site_is_mapped_in_run_check_and_predict(folder):
    done = dnadmm("run", "north.csv", "south.csv", "--study", "study.toml", cwd=folder)
    assert json.loads((folder / "out/model.json").read_text())["coefficients"] == pytest.approx({"sex=F": 3})
    assert "reference level: sex=M" in done.stdout
    assert "At south, --recode" in done.stdout
    (folder / "new.csv").write_text("Geschlecht\n2\n1\n.\n")
    for own in (["--site", "south"], OWN):
        rows = csv.DictReader(dnadmm("predict", "out", "new.csv", *own, cwd=folder).stdout.splitlines())
        assert [row["prediction"] and round(float(row["prediction"]), 6) for row in rows] == [5, 2, ""]
    shown = dnadmm("check", "south.csv", "--study", "study.toml", *OWN, cwd=folder).stdout
    assert "that here, --recode" in shown
    assert "levels of sex" not in shown


def test_two_spellings_at_two_sites_are_named_by_the_site(folder):
    (folder / "north.csv").write_text("dx,y\n" + "389,1\n7,4\n" * 3)
    (folder / "south.csv").write_text("code,y\n" + "0389,2\n7,4\n" * 3)
    options = ["--target", "y", "--categorical", "dx", "--rename", "south:code=dx"]
    done = dnadmm("run", "north.csv", "south.csv", *options, cwd=folder)
    assert done.returncode == 2
    assert "south: in column 'dx', '0389' here and '389'" in done.stderr
