import math
from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np
import pytest

from dnadmm.linear.moments import Moments
from dnadmm.method.search import OVERFLOW
from dnadmm.protocol.fixed_point import FixedPoint, Rescale
from dnadmm.protocol.script import Tally


def total_of(terms, blocks=1, known=None):
    """The decoded total, and how many sums it took."""
    sites = [FixedPoint(term, blocks, known[at] if known else {}) for at, term in enumerate(terms)]
    for sums in range(1, 40):
        total = sites[0].decode(reduce(add, (site.encode() for site in sites)))
        if not isinstance(total, Rescale):
            return total, sums
        for site in sites:
            site.rescale(total)
    raise AssertionError("the units never settle")


@pytest.mark.parametrize("seed", range(5))
def test_vectors_sum_as_fsum_does_over_the_whole_range(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(7, 60)) * 10.0 ** rng.integers(-323, 298, (7, 60))
    values[:3, 0], values[3:, 0] = [1e299, 5e-324, -1e299], 0
    total, sums = total_of(list(map(Tally, values)))
    assert (total.values.tolist(), sums) == (list(map(math.fsum, values.T)), 1)


@pytest.mark.parametrize("seed", range(5))
def test_each_row_and_block_of_a_matrix_keeps_its_digits_whatever_its_size(seed):
    rng = np.random.default_rng(seed)
    sizes = 10.0 ** rng.integers(-300, 290, (6, 2, 1))
    values = (rng.normal(size=(5, 6, 2, 4)) * sizes).reshape(5, 6, 8)
    total, _ = total_of(list(map(Tally, values)), blocks=2)
    error = (total.values - np.apply_along_axis(math.fsum, 0, values)).reshape(6, 2, 4) / sizes
    assert np.abs(error).max() < 2e-15


def test_ordinary_sizes_and_zeros_take_one_sum_and_a_new_unit_is_kept():
    rows = np.array([[0.001, -3.5], [0.0, 0.0], [1e12, -1e-3]])
    total, sums = total_of([Tally(rows)] * 4)
    assert (total.values.tolist(), sums) == ((4 * rows).tolist(), 1)
    known = [{}, {}, {}]
    assert [total_of([Tally(1e30 * rows)] * 3, known=known)[1] > 1 for _ in range(2)] == [True, False]


def test_two_thousand_sites_at_the_edge_of_a_unit_do_not_wrap():
    edge = np.nextafter(2.0**43, 0) * np.array([[1.0, -1.0]])
    numbers = FixedPoint(Tally(edge), 1, {})
    assert numbers.decode(reduce(add, [numbers.encode()] * 2000)).values == pytest.approx(2000 * edge)


@pytest.mark.parametrize("wild", [OVERFLOW, math.inf, math.nan, 1e20])
@pytest.mark.parametrize("shape", [(2,), (2, 1)])
def test_a_number_that_does_not_fit_hides_the_other_sites_terms(wild, shape):
    terms = [Tally(np.reshape(values, shape)) for values in ([wild, 1.0], [3.0, 2.0], [4.0, 3.0])]
    total, _ = total_of(terms)
    assert total.values.ravel().tolist() == [1e20 if wild == 1e20 else OVERFLOW, 6.0]
    if wild != 1e20 or len(shape) == 2:
        totals = [reduce(add, (FixedPoint(term, 1, {}).encode() for term in terms)) for _ in range(20)]
        assert len({(total.narrow or total.wide)[:16] for total in totals}) == 20


@pytest.mark.parametrize(("offset", "spread"), [(0, 1), (1e12, 1e-3), (1e100, 1e90), (0, 1e-100), (0.1, 0)])
def test_moments_do_not_cancel(offset, spread):
    column = offset + spread * np.random.default_rng(0).normal(size=(50, 1))
    parts = [Moments.of(part) for part in np.split(column, [3, 20])]
    total, sums = total_of(parts)
    mean = sum(Fraction(part.rows) * Fraction(part.mean[0]) for part in parts) / 50
    squares = sum(Fraction(p.squares[0]) + int(p.rows) * (Fraction(p.mean[0]) - mean) ** 2 for p in parts)
    assert (total.rows, total.mean[0], sums) == (50, float(mean), 1)
    assert total.squares[0] == pytest.approx(float(squares), rel=1e-15, abs=1e-320)
