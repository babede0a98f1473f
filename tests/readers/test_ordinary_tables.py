"""Tables that have no summary rows lose no row, whatever their design, order, levels and format."""

import numpy as np
import pytest

from dnadmm.data import readers
from dnadmm.study import Study
from tests.readers.exports import SHEETS

LEVELS = [
    ["Partial hip", "Total knee", "Total hip"],
    ["Partial", "Subtotal", "Total"],
    ["Poor", "Below average", "Average"],
    ["Lateral", "Median sternotomy", "Median"],
    ["Systolic", "Diastolic", "Mean"],
    ["CR", "PR", "PD", "SD"],
    ["AML", "CLL", "ALL"],
    ["Anna", "Min", "Max"],
    ["F", "M"],
    ["Y", "N"],
]
MEASURES = [
    lambda rng, rows: rng.integers(18, 90, rows),
    lambda rng, rows: rng.normal(27, 4, rows).round(1),
    lambda rng, rows: rng.normal(0, 1, rows).round(3),
    lambda rng, rows: rng.lognormal(7, 1.5, rows).round(2),
    lambda rng, rows: rng.poisson(1.5, rows),
    lambda rng, rows: rng.integers(1, 6, rows),
    lambda rng, rows: rng.random(rows) < 0.2,
    lambda _, rows: np.arange(rows),
]


def one_row_each(rng, people):
    return np.arange(len(people)), people


def repeated_measures(rng, people, visits=None):
    """Most columns describe the person, and so are the same at each visit."""
    owners = np.repeat(np.arange(len(people)), rng.integers(1, 5, len(people)) if visits is None else visits)
    rows = people[owners]
    rows[:, 0] += rng.integers(-2, 3, len(rows))
    return owners, rows.round(3)


def pairs(rng, people):
    return repeated_measures(rng, people, visits=2)


def a_row_for_each_level(rng, people):
    """The long form, in which the level tells a person's rows apart."""
    owners = np.repeat(np.arange(len(people)), 3)
    rows = people[owners]
    rows[:, 0] = rng.normal(50, 8, len(rows)).round(rng.integers(2))
    return owners, rows


def exact_duplicates(rng, people):
    owners = np.repeat(np.arange(len(people)), rng.integers(2, 4))
    return owners, people[owners]


def running_totals(rng, people):
    return np.arange(len(people)), people.cumsum(axis=0).round(3)


def sorted_rows(rng, people):
    order = np.argsort(people[:, 0] * rng.choice([-1, 1]), kind="stable")
    return np.arange(len(people)), people[order]


def imputed(rng, people):
    """Some people hold the others' means or medians. The first or the last lacked all but the outcome."""
    lacking = rng.random(people.shape) < 0.1
    lacking[rng.choice([0, -1]), 1:] = True
    lacking[len(people) // 2] = False
    average = rng.choice([np.nanmean, np.nanmedian])(np.where(lacking, np.nan, people), axis=0)
    return np.arange(len(people)), np.where(lacking, average.round(rng.integers(1, 4)), people)


DESIGNS = [
    one_row_each,
    repeated_measures,
    pairs,
    exact_duplicates,
    running_totals,
    sorted_rows,
    imputed,
    a_row_for_each_level,
]


def draw_table(rng, design):
    count = rng.integers(4, 60)
    measures = rng.choice(MEASURES, rng.integers(2, 8))
    owners, numbers = design(rng, np.column_stack([draw(rng, count) for draw in measures]).astype(float))
    levels = LEVELS[rng.integers(len(LEVELS))]
    kinds = rng.choice(levels, count)
    if rng.random() < 0.5:  # the level that is most like a label is rare
        kinds = rng.choice(levels[:1], count).astype(object)
        kinds[rng.choice([0, -1, rng.integers(count)])] = levels[-1]
    kinds = np.resize(levels, len(owners)) if design is a_row_for_each_level else kinds[owners]
    header = ["id", "kind", "y", *(f"x{at}" for at in range(1, len(measures)))]
    ids = owners.tolist() if rng.random() < 0.5 else [f"P{owner}" for owner in owners]
    rows = [[own, str(kind), *row] for own, kind, row in zip(ids, kinds, numbers.tolist(), strict=True)]
    first = rng.integers(3)  # some tables have no identifier, and some no levels either
    return [row[first:] for row in [header, *rows]]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_an_ordinary_table_loses_no_row(save, design, seed):
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    for _ in range(30):
        header, *rows = draw_table(rng, design)
        export = SHEETS[rng.choice(list(SHEETS), p=[0.7, 0.1, 0.1, 0.1])]
        study = Study.parse({"formula": "y ~ x1", "decimal": "," if export is SHEETS["european"] else "."})
        dataset = readers.load(save(export([header, *rows])), study)
        assert dataset.targets["y"].tolist() == [row[header.index("y")] for row in rows]
