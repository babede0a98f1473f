"""The analysis that is written in one module, among real agents and in a browser."""

import json

import pytest

from harness import cluster
from tests.dashboard.conftest import browser, page  # noqa: F401
from tests.toy.study import (
    BOTH_MODES,
    ROWS,
    SITES,
    STUDY,
    assert_audited,
    assert_pooled,
    assert_written,
)


def assert_shown(page):  # noqa: F811
    page.locator("#tables table").wait_for()
    assert page.locator("#verdict h2").text_content() == "Finished"
    assert page.locator("#tables tbody tr").first.inner_text().split() == [
        "age",
        f"{ROWS.age.mean():.7g}",
        "90",
    ]
    assert "Certified" not in page.locator("#result").inner_text()


@pytest.mark.slow
@pytest.mark.browser
@BOTH_MODES
def test_agents_the_audit_log_and_the_dashboard(files, tmp_path, page, masked):  # noqa: F811
    with cluster.Cluster(tmp_path) as members:
        members.coordinator("--stay", agents=SITES, masked=masked, publish=True, **STUDY)
        for agent in [members.agent(name) for name in SITES]:
            assert agent.status() == 0, agent.output
        page.goto(f"http://{members.dashboard}/")
        assert_shown(page)
        downloaded = page.request.get(f"http://{members.dashboard}/results.json").json()
        assert_pooled(downloaded["analyses"]["main"]["tables"])
        page.goto("about:blank")
    for name in SITES:
        assert_written(tmp_path / name)
        assert_audited(map(json.loads, (tmp_path / name / "audit.jsonl").read_text().splitlines()), masked)
    assert "totals of columns" in cluster.dnadmm("audit", tmp_path / "north").stdout
