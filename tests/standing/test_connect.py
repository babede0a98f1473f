"""`dnadmm.connect`, to real sites over TLS."""

import asyncio
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.exceptions import ConvergenceWarning

import dnadmm
from dnadmm.base.ending import Halt
from dnadmm.net.tls import issuing
from dnadmm.net.wire.analyst import Analyst, StudyRequest
from dnadmm_cli.printing import print_result
from harness.cluster import ENVIRONMENT
from harness.standing import TABLE
from tests.standing.clinics import ASKED, MARKUP, POOLED, SITES, clinics

FORMULA = "systolic ~ age + factor(treatment)"
NEW = POOLED.iloc[::97, ::-1]  # with more columns than a model needs, and in another order


@pytest.fixture(scope="module")
def standing(tmp_path_factory):
    with clinics(tmp_path_factory.mktemp("connect"), tls=True) as standing:
        yield standing


@pytest.fixture(scope="module")
def ana(standing):
    return dnadmm.connect(standing.address, tls=standing.folder / "certs/ana")


@pytest.fixture
def interrupt():
    """A suite that was started in the background has inherited a SIGINT that is ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def test_a_model_is_that_of_the_pooled_rows_and_predicts_by_column_name(ana, tmp_path):
    model, pooled = ana.fit(table=TABLE, formula=FORMULA), smf.ols("systolic ~ age + treatment", POOLED).fit()
    assert list(model.coef_names_) == ["age", "treatment=new"]
    expected = pooled.params[["Intercept", "age", "treatment[T.new]"]]
    np.testing.assert_allclose([model.intercept_, *model.coef_], expected, 1e-8)
    np.testing.assert_allclose(model.predict(NEW), pooled.predict(NEW), 1e-8)
    np.testing.assert_array_equal(dnadmm.load(model.save(tmp_path)).predict(NEW), model.predict(NEW))
    assert (model.model_["study"]["masked"], model.model_["study"]["agents"]) == (True, SITES)
    assert not hasattr(model, "predict_proba")
    assert ana.fetch(model.id[:8]).model_ == model.model_


def test_a_model_of_classes_gives_chances_and_shows_as_in_the_terminal(ana, capsys):
    model = ana.fit(TABLE, "readmitted ~ age + factor(ward)", loss="logistic", levels={"ward": ["a", MARKUP]})
    pooled = smf.logit("readmitted ~ age + ward", POOLED).fit(disp=False)
    np.testing.assert_allclose(model.predict_proba(NEW)[:, 1], pooled.predict(NEW), 1e-7)
    print_result(model._model)
    assert capsys.readouterr().out == f"{model!r}\n"
    page = model._repr_html_()
    assert ("odds ratio" in page, "ward=&lt;b&gt;ward&lt;/b&gt;" in page, MARKUP in page) == (
        True,
        True,
        False,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "Surv(months, died) ~ age + factor(sex)", "loss": "cox"},
        {"formula": "visits ~ age", "loss": "poisson", "site_effects": "fixed"},
        {"formula": "visits ~ age + systolic", "l1": "auto", "folds": np.int64(2), "path_points": 4},
        {"formula": "visits ~ 0 + age", "masked": False, "lower": 0.01, "topology": "ring"},
    ],
)
def test_other_models_predict_as_those_fitted_in_this_process(ana, options):
    labels = POOLED.patient_id.str[1].map(dict(zip("123", SITES, strict=True)))
    local = dnadmm.ConsensusRegressor(**{"masked": True} | options).fit(POOLED, sites=labels)
    np.testing.assert_allclose(ana.fit(TABLE, **options).predict(NEW), local.predict(NEW), 1e-6)


def test_the_first_table_is_that_of_the_pooled_rows(ana):
    options = {"by": "treatment", "features": ["age", "sex"], "categorical": ["sex"]}
    found, pooled = ana.describe(table=TABLE, **options), dnadmm.describe(POOLED, **options)
    pd.testing.assert_frame_equal(pd.DataFrame(found.records()), pd.DataFrame(pooled.records()))


def test_it_works_in_a_running_loop_and_from_threads_at_once(ana):
    def slope(column):
        return ana.fit(TABLE, f"{column} ~ age").coef_[0]

    async def cell():
        return slope("months")

    with ThreadPoolExecutor() as pool:
        others = pool.map(slope, ["systolic", "visits"])
        found = [asyncio.run(cell()), *others]
    expected = [np.polyfit(POOLED.age, POOLED[column], 1)[0] for column in ("months", "systolic", "visits")]
    np.testing.assert_allclose(found, expected, 1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "age ~ patient_id"}, "refuses the study: .* offers no column 'patient_id'"),
        ({"formula": FORMULA, "table": "../north.csv"}, "never a path"),
        ({"formula": FORMULA, "agents": [*SITES, "west"]}, "has no site 'west'"),
        ({"formula": FORMULA, "agents": SITES[:2]}, "masked unless you give masked=False"),
        ({"formula": FORMULA, "huber_delta": 2}, "add loss='huber'"),
        ({"describe": True}, "call describe"),
        ({}, "with target, or give formula"),
    ],
)
def test_a_refusal_or_bad_input_is_a_value_error_in_pythons_terms(ana, options, message):
    with pytest.raises(ValueError, match=message):
        ana.fit(**{"table": TABLE} | options)


def test_a_model_that_did_not_converge_warns_at_the_callers_line(ana):
    with pytest.warns(ConvergenceWarning, match="did not converge") as caught:
        model = ana.fit(TABLE, "died ~ age + systolic", loss="logistic", masked=False, max_rounds=3)
    assert (model.model_["status"], caught[0].filename) == ("max_rounds", __file__)


def test_an_analyst_sees_only_their_own_tables_and_studies(standing, ana):
    ben, study = (
        dnadmm.connect(standing.address, tls=standing.folder / "certs/ben"),
        ana.fit(TABLE, FORMULA).id,
    )
    assert ({each["table"] for each in ben.tables()}, ben.studies()) == ({TABLE}, [])
    assert [each["approve"] for each in ana.tables() if each["table"] == ASKED] == ["ask", "auto", "auto"]
    assert (ana.studies()[-1]["id"], ana.studies()[-1]["status"], ana.cancel(study)) == (
        study,
        "converged",
        False,
    )
    with pytest.raises(ValueError, match=r"ben has no study .* see studies\(\)"):
        ben.fetch(study)


def test_an_interrupted_wait_leaves_the_study_and_says_how_to_get_it(ana, interrupt, monkeypatch, capsys):
    said = []

    def say(words):
        said.append(words)
        if "approval" in words:
            interrupt()

    monkeypatch.setattr("dnadmm.api.background.say", say)
    with pytest.raises(KeyboardInterrupt):
        ana.fit(ASKED, FORMULA)
    study = re.search(r"\.fetch\('(\w+)'\)", capsys.readouterr().err)[1]
    assert said[-1] == f"study {study}: waiting for approval at north"
    assert (ana.studies()[-1]["status"], ana.cancel(study)) == ("approval", True)
    with pytest.raises(RuntimeError, match="ana cancelled the study"):
        ana.fetch(study)


def test_an_interruption_before_the_acknowledgement_still_names_the_study(
    ana, interrupt, monkeypatch, capsys
):
    async def unacknowledged(analyst, signed, send=Analyst.send):
        await send(analyst, signed)
        interrupt()
        await asyncio.Event().wait()

    monkeypatch.setattr(Analyst, "send", unacknowledged)
    with pytest.raises(KeyboardInterrupt):
        ana.fit(TABLE, FORMULA)
    assert ana.fetch(re.search(r"\.fetch\('(\w+)'\)", capsys.readouterr().err)[1]).model_["rows"] == len(
        POOLED
    )


def test_a_result_of_another_study_or_none_at_all_is_not_taken(standing):
    analyst = standing.analyst()

    async def ended(study):
        return [update async for update in analyst.follow(study)][-1]

    update = asyncio.run(ended(standing.submit(formula=FORMULA)))
    other = asyncio.run(analyst.sign(StudyRequest.parse({"table": TABLE, "formula": FORMULA, "l2": 1})))
    with pytest.raises(Halt, match="differs in l2"):
        analyst.answer(update, other)
    with pytest.raises(Halt, match="has no result"):
        analyst.answer(replace(update, sealed=b""))


@pytest.mark.slow
def test_a_script_loads_no_scikit_learn_and_hears_nothing_from_grpc(standing, tmp_path):
    issuing.create(tmp_path / "other", SITES, 30, analysts=["ana"])
    script = f"""
import sys, dnadmm
try:
    dnadmm.connect({standing.address!r}, tls={str(tmp_path / "other/ana")!r})
except ValueError:
    print("refused")
consortium = dnadmm.connect({standing.address!r}, tls={str(standing.folder / "certs/ana")!r})
model = consortium.fit({TABLE!r}, {FORMULA!r})
print(bool(repr(model) and model._repr_html_()), hasattr(model, "_repr_png_"), "sklearn" in sys.modules)
"""
    noisy = {key: value for key, value in ENVIRONMENT.items() if key != "GRPC_VERBOSITY"}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=noisy, timeout=120
    )
    assert (done.returncode, done.stdout) == (0, "refused\nTrue False False\n"), done.stderr
    assert all(line.startswith(("study ", "waiting for ")) for line in done.stderr.splitlines()), done.stderr
