"""The sums that each study really sends are the ones that its consent text lists."""

import re
from functools import cache

import numpy as np
import pytest

from agent_service.table import SiteTable
from dnadmm.analyses.consent import statement
from dnadmm.analyses.regression import sums
from dnadmm.analyses.reporting import result_of
from dnadmm.analyses.simulator import Simulator
from dnadmm.privacy.policy import Policy
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.revisions import ABILITIES
from dnadmm.study import Study
from tests.pooled.studies import CASES, MODES, RANDOM, cohort

POLICY = Policy(min_count=1)
SITES = ["a", "b", "c"]
PATH = {"l1": "auto", "folds": 3, "path_points": 3}
LOGISTIC = {"loss": "logistic", "formula": "ill ~ age + dose"}

STUDIES = {name: case.study() for name, case in (CASES | RANDOM).items()} | {
    "squared": {"formula": "y ~ age + dose"},
    "several targets": {"target": ["y", "cost"], "features": ["age", "dose"], "nuclear": 0.01},
    "huber": {"formula": "y ~ age + dose", "loss": "huber"},
    "logistic": LOGISTIC,
    "weighted": LOGISTIC | {"weights": "w"},
    "separated": LOGISTIC | {"formula": "ill ~ age + sure"},
    "separated beside a penalty": LOGISTIC
    | {"formula": "ill ~ age + sure", "l2": 1.0, "unpenalised": "sure"},
    "hazards in perfect order": {"loss": "cox", "formula": "Surv(exact, died) ~ age + I(-exact)"},
    "offset": {"loss": "poisson", "formula": "visits ~ age + offset(log(years))"},
    "collinear": {"formula": "y ~ age + dose + I(age + 2 * dose)"},
    "path": LOGISTIC | PATH,
    "weighted path": LOGISTIC | PATH | {"weights": "w"},
    "path by clusters": {"formula": "y ~ age + dose", "cluster": "id"} | PATH,
    "path of classes": {"loss": "multinomial", "formula": "grade ~ age + dose"} | PATH,
    "path of hazards": {"loss": "cox", "formula": "Surv(time, died) ~ age + dose"} | PATH,
    "first table": {"describe": True, "features": ["age", "dose"], "by": "ward"},
}
QUICK = ("squared", "logistic", "path", "cox", "first table")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Give a function from a study and a mode to the sums sent, the sums consented to, and the answer."""
    folder = tmp_path_factory.mktemp("sites")
    rows = cohort(sizes=(60, 50, 40))
    rows["sure"] = rows.ill * (rows.index % 5 == 0)
    rows["exact"] = rows.time + np.linspace(0, 0.9, len(rows))
    for number, name in enumerate(SITES):
        rows[rows.site == number].to_csv(folder / f"{name}.csv", index=False)

    @cache
    def run(name, mode):
        study = Study.parse(STUDIES[name] | MODES[mode] | {"agents": SITES})
        tasks = {site: SiteTable(folder / f"{site}.csv", POLICY).prepare(study)[0] for site in SITES}
        simulator = Simulator(study, tasks)
        sent = []
        simulator.runs["a"].on_sum = sent.append
        answer = simulator.run()
        text = "\n".join(statement(study, tasks["a"].dataset, POLICY))
        listed = set(re.findall(r'^- "(.+?)": \S', text, re.MULTILINE))
        return {each.what for each in sent}, listed, answer

    return run


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        pytest.param(name, mode, marks=() if name in QUICK else pytest.mark.slow)
        for name in STUDIES
        for mode in MODES
        if (name, mode) != ("first table", "shared")  # which has no curvature to share
    ],
)
def test_every_sum_that_is_sent_is_in_the_consent_text(run, name, mode):
    sent, listed, _ = run(name, mode)
    assert sent
    assert sent <= listed


@pytest.mark.slow
def test_every_sum_that_a_regression_declares_is_sent_by_some_study(run):
    declared = {each.name for each in vars(sums).values() if isinstance(each, Disclosure)}
    sent = {what for name in STUDIES for what in run(name, "masked")[0]}
    assert sorted(declared - sent) == []
    assert ABILITIES[0].unknown_sums <= declared


@pytest.mark.parametrize("mode", MODES)
def test_the_folds_events_the_weighted_moments_and_the_flag_for_perfect_prediction_are_listed(run, mode):
    assert {"events in each fold", "weighted means and spreads"} <= run("path", mode)[1]
    assert "whether a row is predicted perfectly" in run("logistic", mode)[1]


def test_a_least_squares_fit_lists_few_sums_that_it_does_not_send(run):
    sent, listed, _ = run("squared", "masked")
    assert listed - sent <= {sums.COLLINEARITY.name, sums.BROKEN_RELATIONS.name, sums.GOODNESS.name}


def test_the_methods_paragraph_names_the_topics_of_the_same_declarations(run):
    methods = result_of(run("path", "masked")[2]).methods
    assert (
        "(counts; means and spreads; losses, gradients and curvature; sizes and losses of folds)" in methods
    )
