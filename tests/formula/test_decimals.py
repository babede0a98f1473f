"""A number that was stored in fewer bits is compared as the decimal that was typed."""

import struct

import numpy as np
import pytest

from dnadmm.study.formula.decimals import as_doubles, restore_decimals, untruncated
from dnadmm.study.formula.parser import parse
from dnadmm.study.formula.values import evaluate

EXPORTS = {
    "widened": float,
    "by R": lambda single: float(f"{single:.15g}"),
    "by SAS": lambda single: float(f"{single:.11g}"),
    "by Stata": lambda single: float(f"{single:.8g}"),
}


def decimals(digits, exponents=(-30, 0), count=4000):
    """Of so many digits at most, and none of them whole."""
    random = np.random.default_rng(digits)
    pairs = zip(
        random.integers(1 - 10**digits, 10**digits, count), random.integers(*exponents, count), strict=True
    )
    values = np.array([float(f"{whole}e{exponent}") for whole, exponent in pairs])
    return values[values != np.floor(values)]


@pytest.mark.parametrize("export", EXPORTS)
def test_six_digits_come_back_from_single_precision(export):
    typed = decimals(6)
    exported = np.array([EXPORTS[export](single) for single in typed.astype(np.float32).tolist()])
    assert (exported != typed).mean() > 0.5
    np.testing.assert_array_equal(restore_decimals(exported), typed)


def test_seven_digits_come_back_as_numpy_prints_them():
    singles = decimals(7, (-9, 0)).astype(np.float32)
    np.testing.assert_array_equal(restore_decimals(singles), [float(str(single)) for single in singles])


@pytest.mark.parametrize("digits", range(1, 8))
def test_a_short_decimal_stays(digits):
    np.testing.assert_array_equal(restore_decimals(decimals(digits)), decimals(digits))


def test_other_numbers_stay():
    others = [123456792.0, 2.0**70, 1500000.25, 1 / 3, 0.1 + 0.2, 5.6999999, 1e-300, 1e300, 0, np.inf, np.nan]
    np.testing.assert_array_equal(restore_decimals(others), others)
    drawn = np.random.default_rng(0).normal(size=100_000)
    np.testing.assert_array_equal(restore_decimals(drawn), drawn)


def test_every_number_in_half_precision_is_the_decimal_that_numpy_prints():
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16)
    halves = halves[np.isfinite(halves)]
    halves = halves[(np.abs(halves) > 1e-4) & (np.abs(np.frexp(halves)[0]) != 0.5)]  # where steps are even
    np.testing.assert_array_equal(as_doubles(halves), [float(str(half)) for half in halves])


def test_a_large_number_in_single_precision_is_its_decimal():
    singles = np.array([5.7e9, -1e20, 2**30, 5.7, np.inf], dtype=np.float32)
    assert as_doubles(singles).tolist() == [5.7e9, -1e20, 2**30, float(singles[3]), np.inf]


@pytest.mark.parametrize(("width", "digits"), [(3, 3), (4, 6), (5, 8), (6, 10), (7, 12)])
def test_the_decimals_of_a_short_sas_variable_come_back(width, digits):
    typed = decimals(digits, (-9, 0))
    cut = [struct.unpack(">d", struct.pack(">d", value)[:width].ljust(8, b"\0"))[0] for value in typed]
    np.testing.assert_array_equal(untruncated(np.array(cut), width), typed)


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize(
    "text",
    [
        *(f"x {sign} {limit}" for sign in ("<", "<=", "==", "!=", ">=", ">") for limit in (5.7, 1.2)),
        *("x %in% c(5.7, -0.1)", "-x %in% c(0.1)", "x * 88.4 <= 106.08", "log(x) >= log(5.7)", "x == double"),
        *("!(x - 1.2)", "sqrt(x - 5.7) >= 0", "I(x * (x > 1.2)) > 0"),
    ],
)
def test_a_condition_is_the_same_in_single_precision(export, text):
    typed = np.array([5.7, 1.2, -0.1, 5.70001, 5.69999, np.nan])
    exported = np.array([EXPORTS[export](single) for single in typed.astype(np.float32).tolist()])
    found, right = (evaluate(parse(text), {"x": x, "double": typed}, 6) for x in (exported, typed))
    np.testing.assert_array_equal(found, right)


def test_a_limit_that_has_the_error_written_out_still_matches():
    x = np.array([5.7], dtype=np.float32).astype(float)
    assert evaluate(parse("x == 5.699999809265137"), {"x": x}, 1).tolist() == [1]


def test_arithmetic_takes_numbers_as_they_are_stored_but_equal_ones_cancel():
    x = np.array([5.7, 1.2], dtype=np.float32).astype(float)
    assert evaluate(parse("x - 1.2"), {"x": x}, 2).tolist() == [x[0] - 1.2, 0]
