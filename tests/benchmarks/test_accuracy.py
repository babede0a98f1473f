import numpy as np
import pytest

from benchmarks.accuracy import cuts_of, digits, row_of


def test_digits_are_those_of_the_worst_coefficient():
    assert digits(np.array([1.001, 2.00002]), np.array([1.0, 2.0])) == pytest.approx(3)


def test_cuts_are_all_into_two_sites_and_at_most_so_many_into_three():
    assert cuts_of(4, 99) == [(1,), (2,), (3,), (1, 2), (1, 3), (2, 3)]
    assert len(set(cuts_of(10, 5))) == 9 + 5


def test_a_wrong_certified_value_shows_in_every_mode(tmp_path):
    (tmp_path / "line.csv").write_text("y,x1\n2,1\n4,2\n6,3\n")
    row = row_of(tmp_path, "line", {"intercept": False, "coefficients": [2.0002]}, 1)
    assert [cell.split()[0] for cell in row] == ["line", "3", *["4.0"] * 4]
