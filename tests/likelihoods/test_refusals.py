"""What is not offered is refused by name, and so are rows that do not suit a model."""

import pytest

from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.simulator import Simulator
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.data import readers
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from tests.likelihoods.rows import fit, rows

COX = {"loss": "cox", "formula": "Surv(days, died) ~ a"}
CLASSES = {"loss": "multinomial", "formula": "kind ~ a"}
RANDOM = {"site_effects": "random", "target": "level"}


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (COX | {"loss": "squared"}, r"Surv\(\) and strata\(\) belong to the Cox loss"),
        ({"formula": "ill ~ a + strata(ward)", "loss": "logistic"}, "add --loss cox"),
        ({"loss": "cox", "target": "days"}, r"needs a formula like Surv\(time, event\)"),
        (COX | {"site_effects": "fixed"}, "own baseline hazard already"),
        (COX | {"intercept": False}, "no intercept to leave out"),
        (COX | {"formula": "Surv(days) ~ a"}, r"write Surv\(time, event\)"),
        (COX | {"formula": "Surv(days, died, type = 'left') ~ a"}, "Other kinds of censoring"),
        (COX | {"formula": "Surv(days, died) ~ a:strata(ward)"}, r"strata\(\) is a term of its own"),
        (COX | {"formula": "Surv(days, died) ~ a + strata(log(b))"}, "columns or conditions"),
        (COX | {"formula": "Surv(days, died) ~ a + cluster(id)"}, "--cluster"),
        (COX | {"errors": "robust"}, "need summed Hessians"),
        (CLASSES | {"site_effects": "fixed"}, "site_effects is not offered with the multinomial loss"),
        (CLASSES | {"formula": "kind ~ a + offset(b)"}, "takes no offset"),
        (CLASSES | {"formula": "cbind(ill, died) ~ a"}, "a column of labels"),
        (CLASSES | {"nonnegative": True}, "takes no bounds"),
        (CLASSES | {"positive": "p"}, "positive belongs to the logistic loss"),
        ({"loss": "negbin", "target": "visits", "l1": "auto"}, "l1 auto is not offered with the negbin"),
        (RANDOM | {"loss": "gamma"}, "random is for the squared, logistic or Poisson loss"),
        (RANDOM | {"l2": 0.1}, "random takes no penalty"),
        (RANDOM | {"cluster": "id", "masked": True}, "no robust or clustered errors"),
        (RANDOM | {"agents": ["alone"]}, "two sites or more"),
        (RANDOM | {"target": "a,b"}, "not offered with several targets"),
        ({"site_effects": "fixed", "formula": "level ~ 0 + a"}, "gives each site an intercept"),
        ({"site_effects": "fixed", "loss": "custom"}, "leave out site_effects"),
        ({"formula": "level ~ a + (1 | site)"}, "--site-effects random"),
    ],
)
def test_a_study(options, said):
    with pytest.raises(InputError, match=said):
        Study.parse(options)


def test_surv_takes_rs_keywords_in_any_order():
    formula = Study.parse(COX | {"formula": "Surv(event = died, time2 = b, a) ~ ward"}).parsed_formula
    assert ({role: str(time) for role, time in formula.times.items()}, str(*formula.outcomes)) == (
        {"start": "a", "stop": "b"},
        "died",
    )


def test_a_site_that_shares_no_curvature_refuses_reml_unless_it_is_masked():
    policy = Policy(share_curvature=False)
    with pytest.raises(InputError, match="REML"):
        policy.check_study(Study.parse(RANDOM))
    policy.check_study(Study.parse(RANDOM | {"masked": True}))
    policy.check_study(Study.parse(RANDOM | {"loss": "poisson"}))


@pytest.mark.parametrize(
    ("text", "options", "said", "public"),
    [
        ("days,died,a\n5,1,1\n7,2,3\n", COX, r"line 3.*Surv\(time, died == 2\)", "is not 0 or 1 in some row"),
        (
            "t0,t1,e,a\n0,4,1,1\n6,6,0,3\n",
            COX | {"formula": "Surv(t0, t1, e) ~ a"},
            "line 3.*the start t0 is not before the time t1",
            "in some row",
        ),
        ("days,died,a\n5,dead,1\n7,alive,3\n", COX, "died == 'dead'", "is text in some row"),
        (
            "b,t,e,a\n0,4,1,1\n6,6.000000001,0,3\n",
            COX | {"formula": "Surv(b, t, e) ~ a"},
            "not before",
            "row",
        ),
        ("y,a\n2,1\n0,3\n", {"loss": "gamma", "target": "y"}, "0 is zero or negative", "the gamma loss"),
    ],
)
def test_a_row(tmp_path, text, options, said, public):
    (tmp_path / "site.csv").write_text(text)
    with pytest.raises(InputError, match=said) as error:
        readers.load(tmp_path / "site.csv", Study.parse(options))
    assert public in error.value.public
    assert "line" not in error.value.public


@pytest.mark.parametrize(
    ("change", "formula", "options", "said"),
    [
        ({"died": 0}, COX["formula"], {"loss": "cox"}, "no row at any site has an event"),
        (
            {"ill": lambda f: (f.site == "east") * 1},
            "ill ~ a",
            {"site_effects": "fixed"},
            "every site has one",
        ),
        ({}, "kind ~ a", {"levels": {"kind": list("pqrst")}}, "one of the target's classes"),
    ],
)
def test_all_sites_together(change, formula, options, said):
    with pytest.raises(ValueError, match=said):
        fit(rows().assign(**change), formula, **options)


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        ({"died": lambda f: (f.index < 4) * 1}, COX, "with an event"),
        ({"kind": lambda f: f.kind.where(f.index > 2, "rare")}, CLASSES, "one of the classes"),
        (  # common enough, but nearly always at the site with no event
            {
                "died": lambda f: f.died * (f.site != "east"),
                "a": lambda f: f.b * ((f.site == "east") | (f.index < 2)),
            },
            COX,
            "of those that add to the fit",
        ),
    ],
)
def test_counts_come_first(tmp_path, change, options, said):
    study, tasks = Study.parse(options | {"masked": True}), {}
    for site, own in rows().assign(**change).groupby("site"):
        own.to_csv(tmp_path / "site.csv", index=False)
        tasks[site] = SiteTask(readers.load(tmp_path / "site.csv", study), min_count=5)
    simulator, sent = Simulator(study, tasks), []
    simulator.runs["east"].on_sum = lambda sum_: sent.append(sum_.what)
    with pytest.raises(Halt, match=f"fewer than 5 rows .*{said}"):
        simulator.run()
    assert sent == ["counts"]
