"""Seeded problems, each hard in one way that the real data sets are not."""

from collections.abc import Sequence

import numpy as np

from benchmarks.rounds.case import Case, dataset
from dnadmm.data.dataset import Dataset
from dnadmm.study import Study


def harder_cases() -> list[Case]:
    unequal = np.geomspace(5, 5000, 12).round().astype(int).tolist()
    return [
        Case("path-30", Study(l1=0.02, topology="path"), draw_sites(1, [100] * 30, 20, shift=0.5)),
        Case(
            "unequal-12",
            Study(l1=0.002, loss="logistic"),
            draw_sites(2, unequal, 20, shift=1.0, logistic=True),
        ),
        Case("wide-10", Study(l1=0.05), draw_sites(3, [20] * 10, 300)),
        Case("correlated-8", Study(l1=0.005), draw_sites(4, [250] * 8, 200, correlation=0.95)),
    ]


def draw_sites(
    seed: int,
    rows: Sequence[int],
    columns: int,
    correlation: float = 0.5,
    shift: float = 0.0,
    logistic: bool = False,
) -> list[Dataset]:
    """Columns j and k have correlation^|j − k|, and about a quarter of them matter.

    Each site moves its columns by about `shift` and stretches them by about exp(shift/2).
    """
    rng, order = np.random.default_rng(seed), np.arange(columns)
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
