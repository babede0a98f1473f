"""Notes on errors that would mislead. Each test also follows the note's advice, as it is written."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from agent_service.table import SiteTable
from dnadmm.analyses.consent import statement
from dnadmm.analyses.simulator import Simulator
from dnadmm.study import Study
from tests.formula.tables import TRUSTING, fit, write

MODES = {"open": {}, "shared": {"share_curvature": True}, "masked": {"masked": True}}
COUNTING = {
    "logistic": {"loss": "logistic", "formula": "ill ~ x"},
    "poisson": {"loss": "poisson", "formula": "falls ~ x"},
    "negbin": {"loss": "negbin", "formula": "visits ~ x"},
    "multinomial": {"loss": "multinomial", "formula": "grade ~ x"},
    "cox": {"loss": "cox", "formula": "Surv(time, ill) ~ x"},
    "random": {"loss": "logistic", "formula": "ill ~ x", "site_effects": "random"},
}
QUICK = ("cox", "poisson")
RANDOM = {"loss": "poisson", "site_effects": "random"}
NOT_WHOLE, OVERDISPERSED, ONE_ROW, NEGATIVE = "not whole", "overdispersed", "is one row", "is negative"
SEVERAL = "whether a row counts several events or trials"
SLOW = pytest.mark.slow


def patients(rows=180):
    """`visits` and `lumpy` vary more than counts should, and `falls` and `cases` do not."""
    rng = np.random.default_rng(0)
    t = pd.DataFrame({"site": np.arange(rows) * 3 // rows, "id": np.arange(rows), "x": rng.normal(size=rows)})
    eta = 0.5 * t.x + 0.8 * (t.site - 1)
    risk, rate = 1 / (1 + np.exp(-eta)), np.exp(1 + eta)
    t["ill"] = rng.binomial(1, risk)
    t["falls"] = rng.poisson(rate)
    t["visits"] = rng.poisson(rng.gamma(1, rate))
    t["grade"] = rng.integers(3, size=rows)
    t["time"] = np.ceil(50 * rng.exponential(1 / rate))
    t["cases"] = rng.binomial(20, risk)
    t["lumpy"] = rng.binomial(20, rng.beta(3 * risk, 3 - 3 * risk))
    t["sampled"] = rng.uniform(50, 300, rows).round(1)
    t["copies"] = rng.integers(1, 4, rows)
    t["years"] = rng.uniform(0.5, 3, rows)
    t["events"] = rng.poisson(t.years * np.exp(0.5 * t.x))
    return t.assign(n=20, family=t.id // 3)


TABLE = patients()


@pytest.fixture
def files(tmp_path):
    return write(tmp_path, TABLE, TABLE.site)


def notes_on(model, *words):
    assert model.status == "converged"
    return [note for note in model.notes if any(word in note for word in words)]


def advised(sentence):
    """The options that a sentence of advice names."""
    flags = re.findall(r"--(errors|site-effects|loss|method) (\w+)|--(share-curvature)", sentence)
    return {(key or switch).replace("-", "_"): value or True for key, value, switch in flags}


def sums_of(files, **options):
    """The names of the sums that one site sends, in order."""
    study = Study.parse({"agents": [file.stem for file in files], **options})
    network = Simulator(study, {file.stem: SiteTable(file, TRUSTING).prepare(study)[0] for file in files})
    sent = []
    network.runs["s0"].on_sum = sent.append
    network.run()
    assert all(each.masked == study.masked for each in sent)
    return list(dict.fromkeys(each.what for each in sent))


@pytest.mark.parametrize("mode", [pytest.param("open", marks=SLOW), "masked"])
@pytest.mark.parametrize(
    "kind", [*QUICK, *(pytest.param(kind, marks=SLOW) for kind in COUNTING if kind not in QUICK)]
)
def test_sampling_weights_get_one_note_and_its_advice_gives_robust_errors(files, kind, mode):
    options = COUNTING[kind] | MODES[mode] | {"weights": "sampled"}
    (note,) = notes_on(fit(files, **options), NOT_WHOLE, OVERDISPERSED)
    assert f"180 rows add up to {TABLE.sampled.sum():,.1f}" in note
    mended = fit(files, **options | advised(note))
    assert (mended.inference.errors, notes_on(mended, NOT_WHOLE, OVERDISPERSED)) == ("robust", [])


@SLOW
def test_the_advice_on_weights_leads_to_the_errors_of_the_pooled_rows(files):
    options = COUNTING["logistic"] | {"weights": "sampled", "method": "paper", "max_rounds": 5000}
    (note,) = notes_on(fit(files, **options), NOT_WHOLE)
    mended = fit(files, **options | advised(note))
    pooled = sm.GLM(TABLE.ill, sm.add_constant(TABLE.x), sm.families.Binomial(), var_weights=TABLE.sampled)
    expected = pooled.fit(cov_type="HC0").bse["x"]
    assert mended.inference.coefficients["x"].standard_error == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("mode", ["shared", "masked"])
def test_one_site_with_fractions_is_enough_and_is_not_named(tmp_path, mode):
    weights = np.where(TABLE.site == 1, 0.5 + TABLE.id % 2, 1.0)
    assert weights.sum() == len(TABLE)
    files = write(tmp_path, TABLE.assign(w=weights), TABLE.site)
    (note,) = notes_on(fit(files, **COUNTING["cox"], **MODES[mode], weights="w"), NOT_WHOLE)
    assert "s1" not in note


@pytest.mark.parametrize(
    "options",
    [
        COUNTING["logistic"] | {"weights": "copies"},
        COUNTING["cox"] | {"weights": "copies"},
        COUNTING["cox"] | {"weights": "sampled", "cluster": "family"},
        COUNTING["logistic"] | {"weights": "sampled", "l2": 0.1},
        {"formula": "I(events / years) ~ x", "loss": "poisson", "weights": "years"},
        {"formula": "time ~ x", "weights": "sampled"},
        {"formula": "time ~ x", "weights": "sampled", "loss": "gamma"},
        pytest.param({"formula": "falls ~ x", **RANDOM}, marks=SLOW),
        pytest.param(
            {"formula": "cbind(cases, n - cases) ~ x", "loss": "logistic", "site_effects": "random"},
            marks=SLOW,
        ),
        {"formula": "I(cases / n) ~ x", "loss": "logistic", "weights": "n", "site_effects": "fixed"},
        pytest.param(COUNTING["random"] | {"weights": "copies"}, marks=SLOW),
    ],
    ids=str,
)
def test_a_model_whose_errors_are_right_gets_no_note(files, options):
    assert not notes_on(fit(files, **options, masked=True), NOT_WHOLE, OVERDISPERSED, ONE_ROW, NEGATIVE)


@pytest.mark.parametrize("effects", [{}, pytest.param({"site_effects": "random"}, marks=SLOW)], ids=str)
def test_an_early_death_in_a_model_of_rates_is_no_overdispersion(tmp_path, effects):
    early = TABLE.assign(years=TABLE.years.mask(TABLE.id == TABLE.ill.idxmax(), 1e-3))
    options = {"formula": "ill ~ x + offset(log(years))", "loss": "poisson", "masked": True, **effects}
    model = fit(write(tmp_path, early, early.site), **options)
    assert effects or model.statistics["dispersion"] > 5
    assert not notes_on(model, OVERDISPERSED)


@pytest.mark.parametrize("mode", [pytest.param("open", marks=SLOW), "masked"])
def test_overdispersion_beside_a_random_intercept_is_pearsons_at_each_sites_own(files, mode):
    options = {"formula": "visits ~ x", **RANDOM, **MODES[mode]}
    model = fit(files, **options)
    (note,) = notes_on(model, OVERDISPERSED)

    eta, modes = model.intercept + model.coefficients["x"] * TABLE.x, np.zeros(3)
    precision = model.statistics["site_sd"] ** -2
    for _ in range(50):  # Newton's method for the conditional modes
        mean = np.exp(eta + modes[TABLE.site])
        slopes = np.bincount(TABLE.site, TABLE.visits - mean) - precision * modes
        modes += slopes / (np.bincount(TABLE.site, mean) + precision)
    assert f"vary {((TABLE.visits - mean) ** 2 / mean).sum() / (180 - 3):.3g} times" in note

    robust, negative_binomial = map(advised, note.split(" Or "))
    assert fit(files, **options | robust).inference.errors == "robust"
    other = fit(files, **options | negative_binomial)
    assert ("theta" in other.statistics, notes_on(other, OVERDISPERSED)) == (True, [])


@pytest.mark.parametrize("effects", [{}, pytest.param({"site_effects": "random"}, marks=SLOW)], ids=str)
def test_shares_of_trials_are_as_overdispersed_as_the_counts_that_they_stand_for(files, effects):
    options = {"loss": "logistic", "masked": True, **effects}
    (of_counts,) = notes_on(fit(files, formula="cbind(lumpy, n - lumpy) ~ x", **options), OVERDISPERSED)
    options |= {"formula": "I(lumpy / n) ~ x", "weights": "n"}
    assert notes_on(fit(files, **options), OVERDISPERSED) == [of_counts]
    assert fit(files, **options | advised(of_counts)).inference.errors == "robust"


@pytest.mark.parametrize("mode", ["shared", "masked"])
@pytest.mark.parametrize("options", [{"formula": "time ~ x"}, COUNTING["cox"]], ids=str)
def test_clusters_of_one_row_are_said_to_give_plain_robust_errors(files, options, mode):
    model = fit(files, **options, **MODES[mode], cluster="id")
    (note,) = notes_on(model, ONE_ROW)
    robust = fit(files, **options, **MODES[mode], **advised(note))
    np.testing.assert_allclose(model.inference.covariance.matrix, robust.inference.covariance.matrix, 1e-7)
    assert not notes_on(fit(files, **options, **MODES[mode], cluster="family"), ONE_ROW)


@pytest.mark.parametrize("mode", [pytest.param("open", marks=SLOW), "masked"])
@pytest.mark.parametrize(
    ("time", "more"), [("time", {}), ("time - 0.5", {"where": "x < 1 or ill == 1", "l2": 0.01})]
)
def test_negative_times_are_noted_and_the_advised_filter_leaves_them_out(tmp_path, caplog, time, more, mode):
    coded = TABLE.assign(time=TABLE.time.mask(TABLE.id.isin([70, 75]), -99), ill=TABLE.ill | (TABLE.id == 70))
    coded["ill"] = coded.ill.astype(int)
    files = write(tmp_path, coded, coded.site)
    options = {"loss": "cox", "formula": f"Surv({time}, ill) ~ x", **more, **MODES[mode]}
    model = fit(files, **options)
    (note,) = notes_on(model, NEGATIVE)
    assert "s1" not in note
    assert re.findall(r"(s\d)\.csv: the survival time .* first in line (\d+)", caplog.text) == [("s1", "12")]

    (condition,) = shlex.split(re.search(r"--where ('.*')", note)[1])
    mended = fit(files, **options | {"where": condition})
    clean = fit(write(tmp_path, coded[coded.time > 0], coded.site), **options)
    assert not notes_on(mended, NEGATIVE)
    assert (mended.rows, mended.coefficients) == (clean.rows, pytest.approx(clean.coefficients))


def test_a_time_of_zero_or_an_entry_just_before_it_is_no_cause_for_a_note(tmp_path):
    files = write(tmp_path, TABLE.assign(entry=-0.5, time=TABLE.time - 1), TABLE.site)
    assert not notes_on(fit(files, loss="cox", formula="Surv(entry, time, ill) ~ x"), NEGATIVE)


@pytest.mark.parametrize(
    ("options", "new_sums", "consent"),
    [
        (
            COUNTING["cox"] | {"weights": "sampled"},
            ["whether a weight is not whole", "whether a survival time is negative"],
            "whether a survival time is negative",
        ),
        pytest.param(
            {"formula": "visits ~ x", **RANDOM}, [SEVERAL, "Pearson's χ²"], "Pearson's χ²", marks=SLOW
        ),
        (
            {"formula": "I(lumpy / n) ~ x", "loss": "logistic", "weights": "n"},
            ["whether a weight is not whole", SEVERAL, "Pearson's χ²"],
            "a row counts several events or trials",
        ),
        (
            {"formula": "time ~ x + I(2 * x)"},
            ["whether a row breaks each relation between columns"],
            "a row breaks each relation",
        ),
        (COUNTING["poisson"] | {"site_effects": "fixed"}, [], ""),
    ],
)
def test_new_sums_are_consented_to_and_not_sent_beside_an_older_agent(
    files, monkeypatch, options, new_sums, consent
):
    today = sums_of(files, **options, masked=True)
    monkeypatch.setattr("dnadmm.protocol.revisions.REVISION", 1)
    before = sums_of(files, **options, masked=True)
    assert [what for what in today if what not in before] == new_sums
    for mode in MODES.values():
        study = Study.parse(options | mode)
        assert consent in "\n".join(
            statement(study, SiteTable(files[0], TRUSTING).prepare(study)[0].dataset, TRUSTING)
        )


def test_beside_an_older_agent_the_total_weight_tells(files, monkeypatch):
    monkeypatch.setattr("dnadmm.protocol.revisions.REVISION", 1)
    assert notes_on(fit(files, **COUNTING["cox"], weights="sampled"), NOT_WHOLE)
    assert not notes_on(fit(files, **COUNTING["cox"], weights="copies"), NOT_WHOLE)
