"""What a reader can work out of a table, by linear programming and by trying every table."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from dnadmm.privacy.suppression import is_small, merged_groups, ranges, rounded, table_ranges


def with_total(total, cells):
    return (
        np.array([*rest, total - sum(rest)])
        for rest in product(range(total + 1), repeat=cells - 1)
        if sum(rest) <= total
    )


def extremes(low, high, sizes, cell):
    """Of a cell, over all tables with these groups' sizes whose every count is within what is shown."""
    groups, lines = low.shape
    across = np.kron(np.eye(groups), np.ones(lines))
    down = np.kron([-1, *np.ones(groups - 1)], np.eye(lines))
    known = {"A_eq": np.vstack([across, down]), "b_eq": [sizes.sum(), *sizes, *np.zeros(lines)]}
    aim, bounds = (
        np.eye(low.size)[np.ravel_multi_index(cell, low.shape)],
        np.column_stack([low.flat, high.flat]),
    )
    return [round(sign * linprog(sign * aim, bounds=bounds, **known).fun) for sign in (1, -1)]


@pytest.mark.parametrize("seed", range(40))
def test_margins_leave_each_small_count_as_many_values_as_a_small_count_can_have(seed):
    rng = np.random.default_rng(seed)
    least, shape = rng.choice([3, 5, 10]), (rng.integers(1, 5), rng.integers(2, 6))
    counts = rng.poisson(rng.choice([0.3, 2, 8, 60], shape) * least / 5)
    counts[:, 0] += np.maximum(least - counts.sum(axis=1), 0)
    low, high = table_ranges(counts, least)
    whole = np.vstack([counts.sum(axis=0), counts])
    assert ((low <= whole) & (whole <= high)).all()
    assert is_small(whole, least).any() == (low < high).any()
    for cell in np.argwhere(is_small(whole, least)):
        lowest, highest = extremes(low, high, counts.sum(axis=1), tuple(cell))
        assert highest - lowest + 1 >= least - 1


@pytest.mark.parametrize(
    ("least", "cells", "total"), [(3, 3, 14), (3, 4, 13), (5, 2, 30), (5, 3, 24), (5, 4, 21)]
)
def test_knowing_the_rule_leaves_a_small_count_of_all_rows_every_small_value(least, cells, total):
    alike = defaultdict(list)
    for counts in with_total(total, cells):
        alike[np.concatenate(ranges(counts, least)).tobytes()].append(counts)
    for tables in alike.values():
        for values in np.array(tables).T:
            assert not is_small(values, least).any() or set(range(1, least)) <= set(values)


@pytest.mark.parametrize(
    ("least", "lines", "sizes"),
    [(3, 2, (9, 14)), (3, 3, (6, 11)), (3, 2, (5, 8, 10)), (5, 2, (7, 40))],
)
def test_knowing_the_rule_gives_no_small_count_of_a_group_back(least, lines, sizes):
    alike = defaultdict(list)
    for groups in product(*(list(with_total(size, lines)) for size in sizes)):
        alike[np.concatenate(table_ranges(np.array(groups), least)).tobytes()].append(np.concatenate(groups))
    for tables in alike.values():
        for values in np.array(tables).T:
            assert not is_small(values, least).any() or len(set(values)) > 1, tables


def test_the_figures_of_all_rows_do_not_depend_on_the_groups():
    counts = np.array([[40, 3, 20, 1], [50, 30, 0, 1]])
    grouped, plain = table_ranges(counts, 5), ranges(counts.sum(axis=0), 5)
    assert [bound[0].tolist() for bound in grouped] == [bound.tolist() for bound in plain]
    assert [bound.tolist() for bound in plain] == [[90, 33, 18, 1], [90, 33, 21, 4]]


def test_a_small_group_joins_its_neighbour_and_an_empty_one_is_dropped():
    assert merged_groups(np.array([50, 0, 40, 30, 2]), 5).tolist() == [0, -1, 1, 2, 2]
    assert merged_groups(np.array([50, 2]), 5).tolist() == [0, 0]


def test_a_rounded_mean_of_whole_numbers_does_not_tell_how_many_there_are():
    rng = np.random.default_rng(0)
    for rows in rng.integers(24, 3000, 200):
        values = rng.integers(0, rng.choice([2, 5, 90]), rows - rng.integers(1, 5))
        mean, _, unit = rounded(values.mean(), values.std(ddof=1), rows - 4)
        possible = [
            n for n in range(rows - 4, rows) if abs(round(mean * n) / n - mean) <= unit / 2 * (1 + 1e-9)
        ]
        assert len(values) in possible
        assert len(possible) > 1
