"""Studies that wait for a site's administrator, by the site's choice or because two totals are too alike."""

import asyncio

import numpy as np
import pytest

from tests.standing.consortium import PLAIN, SITES, SLOW, X, assert_pooled, consortium, events

pytestmark = pytest.mark.slow

FOUR = [*SITES, "west"]


@pytest.fixture(scope="module")
def standing(tmp_path_factory):
    with consortium(tmp_path_factory.mktemp("standing"), FOUR) as standing:
        for name in FOUR:
            standing.terms(name, tables={"guarded": {"approve": None if name == "north" else "auto"}})
        yield standing.up()


def test_a_study_waits_for_approval_by_default_and_blocks_no_other(standing):
    study_id = standing.submit(table="guarded", **PLAIN)
    assert standing.at_stage(study_id, "approval").awaited == ("north",)
    assert_pooled(standing.result(standing.submit(**PLAIN))[1])
    assert events(standing, "north", study_id) == ["submitted", "held"]

    shown = standing.site("pending", "north").stdout
    for words in (
        study_id,
        "The analyst ana asks",
        "table guarded",
        "y ~ x0 + x1",
        "it uses 60 rows",
        "MASKED",
    ):
        assert words in shown
    assert "No study waits" in standing.site("pending", "south").stdout
    assert standing.site("approve", "north", study_id[:6]).returncode == 0
    assert_pooled(standing.result(study_id)[1])
    assert events(standing, "north", study_id)[2:4] == ["approved", "started"]


def test_a_denied_study_tells_the_analyst_why(standing):
    standing.at_stage(study_id := standing.submit(table="guarded", **PLAIN), "approval")
    assert standing.site("deny", "north", study_id, "--reason", "not in the protocol").returncode == 0
    ending = standing.result(study_id)[0].ending
    assert ending.reason == "north refuses the study: its administrator denied it: not in the protocol"
    assert events(standing, "north", study_id) == ["submitted", "held", "denied"]
    late = standing.site("approve", "north", study_id)
    assert (late.returncode, "no unfinished study here" in late.stderr) == (2, True)


def test_a_running_study_can_be_denied(standing):
    standing.at_stage(study_id := standing.submit(**SLOW | {"pace": 30.0}), "running")
    assert standing.site("deny", "south", study_id).returncode == 0
    assert (
        standing.result(study_id)[0].ending.reason == "south refuses the study: its administrator denied it"
    )
    assert_pooled(standing.result(standing.submit(**PLAIN))[1])


def test_rows_that_differ_by_a_few_wait_even_under_auto(standing):
    standing.result(standing.submit(**PLAIN))
    top = np.sort(X[:, 3])[-2:].mean()
    keep, site = X[:, 3] < top, FOUR[X[:, 3].argmax() // 60]
    study_id = standing.submit(where=f"x3 < {top}", **PLAIN)
    assert standing.at_stage(study_id, "approval").awaited == (site,)
    assert not any("started" in events(standing, name, study_id) for name in FOUR)
    assert "its rows differ by 1 from those of study" in standing.site("pending", site).stdout
    standing.site("approve", site, study_id)
    assert_pooled(standing.result(study_id)[1], rows=keep)
    assert standing.audit(site, study_id)[2]["beside"]

    assert_pooled(standing.result(standing.submit(formula="y ~ x1"))[1], (1,))  # which discloses no more
    standing.at_stage(study_id := standing.submit(formula="y ~ x3"), "approval")
    asyncio.run(standing.analyst().cancel(study_id))


def test_a_roster_that_differs_by_a_site_waits_even_under_auto(standing):
    standing.result(standing.submit(**PLAIN))
    study_id = standing.submit(agents=SITES, **PLAIN)
    site = standing.at_stage(study_id, "approval").awaited[0]
    assert "its sites differ by west from" in standing.site("pending", site).stdout
    assert standing.audit(site, study_id)[-1]["event"] == "held"
    assert asyncio.run(standing.analyst().cancel(study_id)).status == "cancelled"
