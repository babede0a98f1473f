"""The rows and design columns that a formula makes of one file. Expected codings and splines are R's."""

import numpy as np
import pytest

from dnadmm.base.errors import InputError
from dnadmm.data import readers
from dnadmm.data.design.matrix import DesignMatrix
from dnadmm.privacy.pinning import differences
from dnadmm.privacy.policy import own_encoding
from dnadmm.study import Study
from dnadmm.study.formula.splines import natural_spline

TABLE = "y,x,f,g,a b\n1,2,p,1,5\n0,3,q,1,6\n1,5,r,2,7\n0,7,p,2,9\n"


@pytest.fixture
def load(tmp_path):
    def load(content=TABLE, **options):
        (tmp_path / "export").write_text(content)
        study = Study.parse(options)
        dataset = readers.load(tmp_path / "export", study)
        return dataset, own_encoding(study, dataset)

    return load


@pytest.mark.parametrize(
    ("right", "columns"),
    [
        ("g + x + f", "g x f=q f=r"),
        ("x:f + f + x", "f=q f=r x x:f=q x:f=r"),
        ("f * factor(g)", "f=q f=r g=2 f=q:g=2 f=r:g=2"),
        ("f / x", "f=q f=r f=p:x f=q:x f=r:x"),
        ("factor(g) + f %in% factor(g)", "g=2 g=1:f=q g=2:f=q g=1:f=r g=2:f=r"),
        ("0 + x + factor(g) + f", "x g=1 g=2 f=q f=r"),
        ("f + x - 1", "f=p f=q f=r x"),
        ("0 + x:f + x:factor(g)", "x:f=p x:f=q x:f=r x:g=2"),
        ("factor(f) + f", "f=q f=r"),
        ("factor(g) + g:x", "g=2 g:x"),
        ("I(x>2) + log( x )", "I(x_>_2) log(x)"),
        ("0 + factor(x > 2)", "I(x_>_2)=false I(x_>_2)=true"),
        (". - f - g - absent + factor(g)", "x a_b g=2"),
        ("(. - f)^2 - x:g", "x g a_b x:a_b g:a_b"),
        ("sqrt(`a b`) + `A  B`", "sqrt(`a_b`) a_b"),
        (
            "factor(g):ns(x, knots = 4, Boundary.knots = c(2, 7))",
            "g=1:ns(x)1 g=2:ns(x)1 g=1:ns(x)2 g=2:ns(x)2",
        ),
        ("1", ""),
    ],
)
def test_columns_are_coded_and_ordered_as_in_r(load, right, columns):
    _, encoding = load(formula=f"y ~ {right}", categorical="f")
    assert [name.replace(" ", "_").replace("A_B", "a_b") for name in encoding.columns] == columns.split()


def test_each_term_has_its_title_and_columns_and_each_row_its_weight_trials_and_offset(load):
    formula = "cbind(y, g) ~ x * factor(f) + offset(log(x)) + offset(g)"
    dataset, encoding = load(formula=formula, loss="logistic", weights="a b")
    assert [(block.title, list(block.span)) for block in encoding.blocks] == [
        ("x", [0]),
        ("f", [1, 2]),
        ("x:f", [3, 4]),
    ]
    matrix = DesignMatrix.of(encoding, dataset, intercept=True)
    assert matrix.columns[:, 3:].T.tolist() == [[0, 3, 0, 0], [0, 0, 5, 0], [1, 1, 1, 1]]
    assert [matrix.extras[role].tolist() for role in ("weights", "trials")] == [[5, 6, 7, 9], [2, 1, 3, 2]]
    np.testing.assert_allclose(matrix.responses, [[1 / 2, 0, 1 / 3, 0]])
    np.testing.assert_allclose(matrix.offset, np.log([2, 3, 5, 7]) + np.array([1, 1, 2, 2]))


def test_a_spline_has_the_basis_of_r_inside_and_beyond_its_boundaries():
    expected = [
        [0.3340238846155, -0.9464010064107, 0.6123771217952],
        [0.1274952646129, 0.5415678588649, -0.3493567429019],
        [-2.0313901345291, 0.7556053811659, 2.2757847533632],
    ]
    np.testing.assert_allclose(
        natural_spline(np.array([20.0, 50, 90]), (35, 48, 58, 70)).T, expected, rtol=1e-11
    )


def test_only_wanted_rows_that_lack_a_needed_value_count_as_left_out(load):
    rows = ["1,1,1,u,0", "2,,1,u,0", "3,3,0,v,0", "4,,1,x,1", "5,5,1,u,", "6,6,1,w,", "7,7,,u,0"]
    options = {"formula": "y ~ x + factor(f)", "weights": "w", "where": "out == 0 | f == 'w'"}
    dataset, _ = load("\n".join(["y,x,w,f,out", *rows]), **options)
    assert (dataset.targets["y"].tolist(), dataset.left_out) == ([1, 6], 3)
    assert dataset.features["f"].levels == ("u", "w")


def test_weights_are_no_feature_unless_a_formula_makes_them_one(load):
    assert load(target="y", drop="f", weights="x")[1].columns == ["g", "a b"]
    assert load(formula="y ~ . - f", weights="x")[1].columns == ["x", "g", "a b"]


def test_a_formula_takes_the_sparse_columns_of_libsvm(load):
    dataset, encoding = load("1 1:2 2:3\n0 2:5\n1 1:4 3:1\n", formula="label ~ . + `1`:`2`", where="`2` > 0")
    assert DesignMatrix.of(encoding, dataset, False).columns.tolist() == [[2, 3, 0, 6], [0, 5, 0, 0]]


def test_a_misspelt_text_is_warned_of(load, caplog):
    load(formula="y ~ x", where="f != 'P'")
    assert "compares f with 'P', which no row here has: it holds 'p', 'q', 'r'" in caplog.text


@pytest.mark.parametrize(
    ("options", "line", "public"),
    [
        ({"formula": "y ~ log(x - 3)"}, 2, "log(x - 3) has no finite value"),
        ({"formula": "y ~ I(1/(x - 5))"}, 4, "I(1/(x - 5)) has no finite value"),
        ({"formula": "y ~ I(sqrt(6 - x) > 1)"}, 5, "I(sqrt(6 - x) > 1) has no finite value"),
        ({"formula": "y ~ exp(x^3)"}, 5, "exp(x^3) has no finite value"),
        ({"formula": "y ~ I(x^70):I(x^71)"}, 5, "I(x^70):I(x^71) is past 1e+100"),
        ({"formula": "log(y) ~ x"}, 3, "log(y) has no finite value"),
        ({"formula": "y ~ offset(log(y))"}, 3, "the offset log(y) has no finite value"),
        ({"formula": "y ~ offset(x^3)", "loss": "poisson"}, 5, "the offset x^3 is past ±200"),
        ({"formula": "I(x - 3) ~ g", "loss": "poisson"}, 2, "the response I(x - 3) is negative"),
        ({"formula": "I(x/7) ~ g", "loss": "logistic"}, 2, "the response I(x/7) is not 0 or 1"),
        ({"formula": "cbind(g, y - g) ~ x", "loss": "logistic"}, 3, "the count y - g is negative"),
        ({"formula": "y ~ x", "weights": "g", "recode": "g:2=-1"}, 4, "the weight g is negative"),
        ({"formula": "y ~ x", "where": "log(4 - x) < 9"}, 4, "--where is neither true nor false"),
    ],
)
def test_a_row_without_a_usable_value_is_named_at_its_site_and_only_the_term_elsewhere(
    load, options, line, public
):
    with pytest.raises(InputError, match=f"export, line {line}: ") as caught:
        load(**options)
    assert caught.value.public.startswith(public)
    assert caught.value.public.endswith(" in some row")


def test_a_filter_can_leave_out_the_rows_that_a_transform_cannot_take(load):
    assert load(formula="y ~ log(x - 3)", where="x > 3")[0].rows == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ f"}, "is text: add the column to --categorical.*factor"),
        ({"formula": "y ~ xx"}, "no column 'xx': did you mean 'x'"),
        ({"formula": "y ~ x", "where": "x > 99"}, "no row meets --where"),
        ({"formula": "y ~ x", "where": "f == 'p' | f > 1"}, "f is 'p', where the study needs a number"),
        ({"formula": "y ~ x", "drop": "x"}, "both --formula and --drop"),
        ({"formula": "y ~ x", "target": "y"}, "leave out target and features"),
        ({"formula": "I(y > 0) ~ x", "loss": "logistic", "positive": "1"}, "computes its own"),
        ({"formula": "cbind(y, g, x) ~ 1", "loss": "logistic"}, "two counts"),
        ({"formula": "cbind(y, g) ~ x", "loss": "poisson"}, "several targets need"),
        ({"formula": "y ~ I(f == 'p') + I(f == 'P')"}, "two variables named"),
        ({"formula": "y ~ x", "loss": "custom"}, "reads no table"),
        ({"formula": "y ~ x + (", "target": "y"}, "^formula, at character 10"),
        (
            {
                "formula": "y ~ f:g:x",
                "levels": {name: list("pqr") + list(map(str, range(99))) for name in "fgx"},
            },
            "cross fewer",
        ),
    ],
)
def test_a_study_that_cannot_be_meant_is_refused(load, options, message):
    with pytest.raises(InputError, match=message):
        load(**options)


def test_a_pinned_formula_may_be_spaced_in_any_way_but_not_changed():
    pinned = Study.parse({"formula": "y ~ a*log(b)", "where": "arm == 'x' and a > 1"})
    assert not differences(pinned, Study.parse({"formula": "Y~a * log( b )", "where": 'arm=="x" & a>1.0'}))
    other = Study.parse({"formula": "y ~ a:log(b)", "where": "arm == 'X' and a > 1", "weights": "a"})
    assert differences(pinned, other) == ["formula", "where", "weights"]
