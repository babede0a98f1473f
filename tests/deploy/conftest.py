import os

import pytest
from typer.testing import CliRunner

from dnadmm_cli.commands.deploy import app
from harness.cluster import write_study


@pytest.fixture
def deploy(tmp_path, monkeypatch):
    """Runs `dnadmm deploy` in this process and in `tmp_path`, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(platform, *arguments, **study):
        usual = {} if "analysts" in study else {"agents": ["north", "south"], "target": "y"}
        write_study(tmp_path / "study.toml", **usual | study)
        return CliRunner().invoke(app, [platform, "study.toml", *arguments], catch_exceptions=False).stdout

    return run


@pytest.fixture
def tables(tmp_path):
    def make(*names, mode=0o644):
        for name in names or ("n.csv", "s.csv"):
            (tmp_path / name).write_text("x,y\n1,2\n")
            (tmp_path / name).chmod(mode)
        return names or ("n.csv", "s.csv")

    return make


@pytest.fixture
def as_root():
    if os.geteuid():
        pytest.skip("needs root, to make files of other users")
