"""Seeded problems, each hard in one way that the real data sets are not."""

from collections.abc import Sequence

import numpy as np

from benchmarks.rounds.case import Case, dataset
from dnadmm.data.dataset import Dataset
from dnadmm.study import Study


def harder_cases() -> list[Case]:
    """Return cases with a long graph, sites of unequal size, more columns than rows, and high correlation."""
    unequal_rows = np.geomspace(5, 5000, 12).round().astype(int).tolist()
    alike = draw_sites(seed=1, rows=[100] * 30, columns=20, shift=0.5)
    unequal = draw_sites(seed=2, rows=unequal_rows, columns=20, shift=1.0, logistic=True)
    wide = draw_sites(seed=3, rows=[20] * 10, columns=300)
    correlated = draw_sites(seed=4, rows=[250] * 8, columns=200, correlation=0.95)
    return [
        Case("path-30", Study(l1=0.02, topology="path"), alike),
        Case("unequal-12", Study(l1=0.002, loss="logistic"), unequal),
        Case("wide-10", Study(l1=0.05), wide),
        Case("correlated-8", Study(l1=0.005), correlated),
    ]


def draw_sites(
    seed: int,
    rows: Sequence[int],
    columns: int,
    correlation: float = 0.5,
    shift: float = 0.0,
    logistic: bool = False,
) -> list[Dataset]:
    """Draw a data set for each site, with the numbers of rows in `rows`.

    Columns j and k have correlation^|j − k|, and about a quarter of them matter. Each site moves its columns
    by about `shift` and stretches them by about exp(shift/2).
    """
    rng = np.random.default_rng(seed)
    order = np.arange(columns)
    mixing = np.linalg.cholesky(correlation ** np.abs(order[:, None] - order)).T
    truth = rng.normal(size=columns) * (order % 4 == 0)

    def site(count: int) -> Dataset:
        centre, stretch = shift * rng.normal(size=(2, columns))
        features = centre + rng.normal(size=(count, columns)) @ mixing * np.exp(stretch / 2)
        signal = 1 + features @ truth
        if logistic:
            return dataset(features, (signal + rng.logistic(size=count) > 0).astype(float))
        return dataset(features, signal + rng.normal(size=count))

    return [site(count) for count in rows]
