"""The demo, from an installed copy and far from the checkout.

The copy goes into a folder of its own. It borrows this environment's dependencies, but not its link to the
checkout, since `-S` keeps Python from reading that.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.sites import ROOT


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="needs git and a clone")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_matches_the_pooled_fit(source, tmp_path):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", tmp_path / "site", requirement)
    paths = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    command = sys.executable, "-S", tmp_path / "site/bin/dnadmm", "demo", "--out", "out"
    shown = run(*command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths})
    assert float(re.search(r"largest difference: (\S+)", shown)[1]) < 1e-6
    assert "442 rows at 4 sites" in shown
    assert "<script" in (tmp_path / "out/report.html").read_text()
