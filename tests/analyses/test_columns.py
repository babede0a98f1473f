"""How sites agree on columns, levels and labels."""

from itertools import permutations

import numpy as np
import pytest

from dnadmm.base.columns import Categorical
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.data import readers
from dnadmm.data.dataset import Dataset
from dnadmm.protocol.census import Census, Heading, Site
from dnadmm.study import Study
from harness.sites import lasso, simulator, slopes
from tests.sites import SHARED, assert_same_model, needs_shared


def test_columns_match_whatever_their_order_case_spacing_and_unicode_form(fit_files):
    one, other = "Größe,dose,y\n1,2,3\n2,1,5\n4,4,1\n", " Y ,DOSE,gro\u0308ße\n2,5,3\n7,0,6\n"
    model = fit_files(one, other, target="y", l1=0.1)
    x = np.array([[1, 2], [2, 1], [4, 4], [3, 5], [6, 0.0]])
    assert list(model.coefficients) == ["Größe", "dose"]
    assert_same_model(model, x, *lasso(x, np.array([3, 5, 1, 2, 7.0]), 0.1))


def test_a_mismatch_names_the_odd_site_and_the_column(fit_files):
    usual, odd = "a,b,y\n1,2,3\n", "a,c,y\n1,2,3\n"
    with pytest.raises(Halt, match="s0 lacks column 'b', which s1 has, and has column 'c'") as halt:
        fit_files(odd, usual, usual, target="y")
    assert (halt.value.ending.site, halt.value.ending.exit()) == ("s0", 2)


def test_levels_are_the_union_in_numeric_order(fit_files):
    model = fit_files("g,y\n10,5\n9,2\n", "g,y\n2,1\n10.0,7\n", target="y", categorical="g")
    assert model.coefficients == pytest.approx({"g=9": 1, "g=10": 5})


def test_true_and_false_are_one_level_each_however_a_tool_spells_them(fit_files):
    model = fit_files("g,y\nTRUE,5\nFALSE,2\n", "g,y\nTrue,7\nfalse,2\n", target="y", categorical="g")
    assert model.coefficients == pytest.approx({"g=true": 4})


def test_levels_that_differ_only_in_case_are_pointed_out(fit_files):
    model = fit_files("g,y\nMale,5\nf,2\n", "g,y\nmale,7\nf,2\n", target="y", categorical="g")
    assert "both 'Male' and 'male'" in " ".join(model.notes)


@pytest.mark.parametrize(
    "labels",
    ["0 1 -1 1", "no yes No YES", "1 2 1.0 2", "0 1 False TRUE", "benign malignant benign malignant"],
)
def test_labels_mean_the_same_at_every_site(fit_files, labels):
    def fit_with(labels):
        no, yes, other_no, other_yes = labels.split()
        files = f"a,y\n1,{no}\n3,{yes}\n4,{no}\n", f"a,y\n2,{other_no}\n5,{other_yes}\n"
        return fit_files(*files, target="y", loss="logistic", l2=0.1)

    assert fit_with(labels).coefficients == fit_with("0 1 0 1").coefficients
    assert slopes(fit_with(labels)) > 0


def test_sites_that_code_labels_differently_are_stopped(fit_files):
    with pytest.raises(Halt, match=r"'0', '1', '2'.*--recode") as halt:
        fit_files("a,y\n1,0\n2,1\n", "a,y\n1,1\n2,2\n", target="y", loss="logistic")
    assert "--positive" not in str(halt.value)


def test_libsvm_sites_agree_on_the_highest_index(fit_files):
    model = fit_files("1 1:1 2:2\n3 2:1\n", "2 1:3 11:1\n0 1:1\n", l1=0.01)
    assert list(model.coefficients) == [str(index) for index in range(1, 12)]


@pytest.mark.slow
@needs_shared
def test_a1a_and_a9a_fit_together_with_an_elastic_net():
    from scipy import sparse
    from scipy.special import expit
    from sklearn.datasets import load_svmlight_files

    files, options = [SHARED / "data/libsvm" / name for name in ("a1a", "a9a")], {"loss": "logistic"}
    datasets = [readers.load(file, Study.parse(options)) for file in files]
    model = simulator(datasets, l1=0.001, l2=0.01, **options).run()
    x1, y1, x2, y2 = load_svmlight_files(files)
    x, y, w = sparse.vstack([x1, x2]), np.concatenate([y1, y2]) > 0, slopes(model)
    errors = (expit(x @ w + model.intercept) - y) / len(y)
    pull = x.T @ errors + 0.01 * w
    assert (model.status, model.rows, len(w)) == ("converged", len(y), 123)
    np.testing.assert_allclose([*(pull + 0.001 * np.sign(w))[w != 0], errors.sum()], 0, atol=1e-8)
    assert (np.abs(pull[w == 0]) <= 0.001).all()


def test_the_checksum_tells_a_change_of_names_alone():
    one, other, y = np.arange(3.0), np.ones(3), {"y": np.zeros(3)}
    assert Dataset({"a": one, "b": other}, y).checksum != Dataset({"b": one, "a": other}, y).checksum


def test_a_libsvm_site_does_not_stand_in_zeros_for_a_named_column(fit_files):
    with pytest.raises(Halt, match="s0 lacks column 'age'"):
        fit_files("1 1:1\n3 1:2\n", "1,age,label\n1,50,2\n2,40,1\n", target="label", header=True)


def test_a_reason_that_the_coordinator_sees_names_no_level(fit_files):
    with pytest.raises(Halt, match="bound of 'ward' is"):
        fit_files("ward,y\ncardiology,1\noncology,2\n", target="y", categorical="ward", lower=1, upper=0)


def test_two_sites_with_the_same_rows_are_pointed_out(fit_files):
    assert "s0 and s1 seem to hold the same rows" in fit_files(*["a,y\n1,2\n2,5\n"] * 2, target="y").notes[0]


def test_minus_one_and_zero_at_one_site_need_a_positive_label(fit_files):
    """Access writes true as -1. Beside a site of 0 and 1, the two would merge in silence."""
    files = "a,y\n1,0\n3,-1\n4,0\n", "a,y\n2,0\n5,1\n"
    with pytest.raises(InputError, match=r"both usually mean no.*--positive"):
        fit_files(*files, target="y", loss="logistic", l2=0.1)
    named = fit_files(*files, target="y", loss="logistic", l2=0.1, positive="-1,1")
    plain = fit_files(files[0].replace("-1", "1"), files[1], target="y", loss="logistic", l2=0.1)
    assert named.coefficients == plain.coefficients


def test_libsvm_sites_of_any_widths_send_their_indices_once():
    def census(number, width):
        indices = tuple(str(index) for index in range(1, width + 1))
        return Census((Heading((Site(number, f"s{number}", 5, 0, ""),), indices, ("label",), True),))

    parts = [census(*site) for site in enumerate([3, 12, 7, 10])]
    (total,) = {sum(order, Census()) for order in permutations(parts)}
    assert [heading.features for heading in total.headings] == [parts[1].headings[0].features]


def test_a_libsvm_index_past_the_numbered_columns_blames_no_innocent_site(fit_files):
    with pytest.raises(Halt, match=r"one of the LIBSVM sites \(s0, s1\) has column '2'"):
        fit_files("1 1:1\n", "3 2:2\n", "1,label\n1,2\n2,1\n", target="label", header=True)


def test_a_name_to_drop_must_be_at_some_site(fit_files):
    with_id, without = "patient,a,y\n7,1,2\n8,2,5\n", "a,y\n3,1\n"
    assert list(fit_files(with_id, without, target="y", drop="patient").coefficients) == ["a"]
    indexed = "Unnamed: 0,a,y\n0,1,2\n1,2,5\n"
    assert list(fit_files(indexed, target="y", drop="Unnamed: 0").coefficients) == ["a"]
    with pytest.raises(Halt, match="no site has column 'patinet', which --drop names"):
        fit_files(with_id, with_id, target="y", drop="patinet")


@pytest.mark.parametrize(("positive", "noted"), [("dead,died", False), ("dead,deid", True)])
def test_a_positive_label_that_no_site_has_is_pointed_out(fit_files, positive, noted):
    files = "a,y\n1,alive\n3,dead\n", "a,y\n2,alive\n5,died\n"
    notes = fit_files(*files, target="y", loss="logistic", l2=0.1, positive=positive).notes
    assert any("No row at any site has the label" in note for note in notes) == noted


def test_a_date_that_an_older_agent_spells_as_midnight_is_not_split_into_two_levels():
    def site(*dates):
        return Dataset({"wave": Categorical(dates, np.arange(10) % 2)}, {"y": np.arange(10.0)})

    old, new = site("2020-01-01 00:00:00", "2021-01-01 00:00:00"), site("2020-01-01", "2021-01-01")
    with pytest.raises(Halt, match="dates in column 'wave' in two ways"):
        simulator([old, new]).run()
