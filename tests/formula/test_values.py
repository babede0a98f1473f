"""Expressions have R's precedence, and its logic of missing values."""

import numpy as np
import pytest

from dnadmm.base.columns import Categorical, Sparse
from dnadmm.study.formula.formula_and_filter import read_filter
from dnadmm.study.formula.parser import parse
from dnadmm.study.formula.values import RowError, evaluate

NA = np.nan
COLUMNS = {
    "x": np.array([1.0, 2.0, -3.0, NA]),
    "grösse in m": Sparse(4, np.array([1]), np.array([4.0])),
    "arm": Categorical(("a", "b"), np.array([0, 1, -1, 0])),
    "got": Categorical(("b", "c"), np.array([0, 0, 1, 1])),
    "dose": Categorical(("0.5", "10"), np.array([0, 1, 1, -1])),
    "day": Categorical(("2019-12-31", "2020-01-01", "2020-01-01 08:00:00"), np.array([0, 1, 2, -1])),
}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-x^2", [-1, -4, -9, NA]),
        ("2^-x * 8", [4, 2, 64, NA]),
        ("2^x^2", [2, 16, 512, NA]),
        ("10 - x - 1", [8, 7, 12, NA]),
        ("12 / x / 2", [6, 3, -2, NA]),
        ("2 * x %% 2", [2, 0, 2, NA]),
        ("sqrt(`Größe  in m`) + abs(X)", [1, 4, 3, NA]),
        ("x * (x > 0)", [1, 2, 0, NA]),
        ("dose * 2", [1, 20, 20, NA]),
    ],
)
def test_arithmetic(text, values):
    np.testing.assert_array_equal(evaluate(parse(text), COLUMNS, 4), values)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x<-1", [0, 0, 1, NA]),
        ("!x > 1", [1, 0, 1, NA]),
        ("x > 0 & arm == 'a'", [1, 0, 0, NA]),
        ("x > 1 or 'a' == arm", [1, 1, NA, 1]),
        ("x == 1 | x == 2 & arm == 'b'", [1, 1, 0, NA]),
        ("not arm != 'A'", [0, 0, NA, 0]),
        ("x > 0 and log(x) > 0", [0, 1, 0, NA]),
        ("x %in% c(1, -3)", [1, 0, 1, NA]),
        ("arm in ('b', 'c')", [0, 1, NA, 0]),
        ("arm == got", [0, 1, NA, 0]),
        ("dose == '10.0'", [0, 1, 1, NA]),
        ("dose > 2", [0, 1, 1, NA]),
        ("day >= '2020-01-01'", [0, 1, 1, NA]),
        ("'2020-01-01' > day", [1, 0, 0, NA]),
        ("is.na(x) | is.na(arm)", [0, 0, 1, 1]),
    ],
)
def test_conditions(text, values):
    np.testing.assert_array_equal(evaluate(read_filter(text), COLUMNS, 4), values)


@pytest.mark.parametrize("text", ["got > 1", "got > '2020-01-01'"])
def test_a_level_of_the_wrong_kind_is_quoted_only_at_the_site(text):
    with pytest.raises(RowError, match="got is 'b'") as caught:
        evaluate(read_filter(text), COLUMNS, 4)
    assert "'b'" not in caught.value.public
