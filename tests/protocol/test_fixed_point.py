import math
import statistics
from functools import partial, reduce
from operator import add

import numpy as np
import pytest

from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.base.ending import Halt
from dnadmm.protocol.fixed_point import FixedPoint, Rescale, Units
from dnadmm.protocol.masking import keyed_bytes
from dnadmm.protocol.script import Tally
from dnadmm.solver.method.search import OVERFLOW


def noise_of(site):
    return partial(keyed_bytes, bytes([site]))


def total_of(terms, blocks=1, known=None):
    """The decoded total, and how many sums it took."""
    sites = [
        FixedPoint(term, Units(blocks, known=known[at] if known else {}), noise_of(at))
        for at, term in enumerate(terms)
    ]
    for sums in range(1, 40):
        total = sites[0].decode(reduce(add, (site.encode() for site in sites)))
        if not isinstance(total, Rescale):
            return total, sums
        for site in sites:
            site.rescale(total)
    raise AssertionError("the units never settle")


@pytest.mark.parametrize("seed", range(5))
def test_vectors_sum_to_the_last_place_of_their_terms_over_the_whole_range(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(7, 60)) * 10.0 ** rng.integers(-323, 298, (7, 60))
    values[:3, 0], values[3:, 0] = [1e299, 5e-324, -1e298], 0
    total, sums = total_of(list(map(Tally, values)))
    error = np.abs(total.values - list(map(math.fsum, values.T)))
    assert (error <= 2 * np.spacing(np.abs(values)).sum(axis=0)).all()
    assert sums == 1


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
    np.testing.assert_allclose(total.values, 4 * rows, rtol=5e-16)
    assert sums == 1
    known = [{}, {}, {}]
    assert [total_of([Tally(1e30 * rows)] * 3, known=known)[1] > 1 for _ in range(2)] == [True, False]


def test_two_thousand_sites_at_the_edge_of_a_unit_do_not_wrap():
    edge = np.nextafter(2.0**43, 0) * np.array([[1.0, -1.0]])
    numbers = FixedPoint(Tally(edge), Units(), noise_of(0))
    assert numbers.decode(reduce(add, [numbers.encode()] * 2000)).values == pytest.approx(2000 * edge)


@pytest.mark.parametrize("wild", [OVERFLOW, math.inf, math.nan, 1e20])
@pytest.mark.parametrize("shape", [(2,), (2, 1)])
def test_a_number_that_does_not_fit_hides_the_other_sites_terms(wild, shape):
    terms = [Tally(np.reshape(values, shape)) for values in ([wild, 1.0], [3.0, 2.0], [4.0, 3.0])]
    total, _ = total_of(terms)
    assert total.values.ravel() == pytest.approx([1e20 if wild == 1e20 else OVERFLOW, 6.0], rel=5e-16)
    if wild != 1e20 or len(shape) == 2:
        totals = [
            reduce(add, (FixedPoint(term, Units(), noise_of(0)).encode() for term in terms))
            for _ in range(20)
        ]
        assert len({(total.narrow or total.wide)[:16] for total in totals}) == 20


@pytest.mark.parametrize(("offset", "spread"), [(0, 1), (1e12, 1e3), (1e100, 1e91), (0, 1e-100), (0.1, 0)])
def test_moments_do_not_cancel(offset, spread):
    column = offset + spread * np.random.default_rng(0).normal(size=(50, 1))
    parts = [Moments.of(part) for part in np.split(column, [3, 20])]
    total, sums = total_of(parts)
    assert (total.rows, sums) == (50, 1)
    assert total.mean[0] == pytest.approx(math.fsum(column[:, 0]) / 50, rel=1e-14, abs=0)
    assert total.deviation()[0] == pytest.approx(statistics.pstdev(column[:, 0].tolist()), rel=1e-6, abs=0)


def test_counts_are_exact():
    total, _ = total_of([Tally(np.array([0.0, count])) for count in (1, 3, 2**31)])
    assert total.values.tolist() == [0, 4 + 2**31]


@pytest.mark.parametrize("shape", [(40,), (2, 20)])
@pytest.mark.parametrize("blurred", [True, False])
def test_the_low_bits_of_a_total_are_not_those_of_its_smallest_term(shape, blurred):
    large, small = np.random.default_rng(0).uniform(1, 2, (2, *shape)) * np.reshape(
        [2**20, 1], (2, *[1] * len(shape))
    )
    noises = map(noise_of, (0, 1)) if blurred else [lambda _, size: bytes(size)] * 2
    terms = [
        FixedPoint(Tally(v), Units(), noise).encode() for v, noise in zip((large, small), noises, strict=True)
    ]
    total = terms[0] + terms[1]
    data, width, point = (total.narrow, 16, 72) if total.narrow else (total.wide, 272, 1074)
    found = {
        int.from_bytes(data[at : at + width], "little") >> point - 48 & 0xFFFF
        for at in range(0, len(data), width)
    }
    leaked = sum(int(value * 2**48) & 0xFFFF in found for value in small.ravel())
    assert leaked < 3 if blurred else leaked > 30


def test_the_exact_moments_of_two_sites_cannot_be_solved_for_their_events():
    def total(events, noises):
        terms = (Moments.of(1.0 * (np.arange(n) < k)[:, None]) for n, k in zip((97, 61), events, strict=True))
        return reduce(
            add,
            (FixedPoint(term, Units(), noise).encode() for term, noise in zip(terms, noises, strict=True)),
        )

    splits, quiet = [(k, 30 - k) for k in range(1, 30)], [lambda _, size: bytes(size)] * 2
    guesses = {total(split, quiet): split for split in splits}
    assert guesses[total((27, 3), quiet)] == (27, 3)
    assert total((27, 3), [noise_of(0), noise_of(1)]) not in guesses


def test_masks_that_do_not_cancel_are_named():
    numbers = FixedPoint(Tally(np.ones(3)), Units(), noise_of(0))
    term = numbers.encode()
    with pytest.raises(Halt, match="masks did not cancel"):
        numbers.decode(term.shifted([(1, noise_of(1)(b"", term.size))]))
