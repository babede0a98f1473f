import runpy
from pathlib import Path
from unittest.mock import patch

import pytest

from dnadmm.analyses.registry import ANALYSES
from harness import cluster
from tests.toy.study import ROWS, SITES

MODULE = Path(__file__).with_name("pooled_mean.py")


@pytest.fixture(autouse=True)
def registered(tmp_path):
    """Register the analysis in this process, and in every Python process that a test starts."""
    hooks = tmp_path / "hooks"
    hooks.mkdir()
    (hooks / "sitecustomize.py").write_text(f"import runpy\nrunpy.run_path({str(MODULE)!r})\n")
    with patch.dict(ANALYSES), patch.dict(cluster.ENVIRONMENT, PYTHONPATH=str(hooks)):
        runpy.run_path(str(MODULE))
        yield


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in SITES]
    for number, path in enumerate(paths):
        ROWS[30 * number : 30 * (number + 1)].to_csv(path, index=False)
    return paths
