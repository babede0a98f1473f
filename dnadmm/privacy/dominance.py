"""Whether a few rows dwarf the others in something that the study computes.

Sums would then be those rows' own, whatever the counts. A site tells this from its rows alone, since pooling
their sizes would disclose the very values.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.matrix import numeric_parts
from dnadmm.data.design.model_spec import ModelSpec
from dnadmm.study import Study
from dnadmm.study.formula.tree import Name

DWARFS = 1_000  # times as large


def weighty_rows(dataset: Dataset) -> NDArray[np.bool_]:
    """Those whose weight the largest does not dwarf."""
    weights = dataset.row_weights
    return np.ones(dataset.rows, dtype=bool) if weights is None else DWARFS * weights >= weights.max()


def dwarfed(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[str]:
    """What rests on fewer than `least` rows, in words that quote only the study."""
    for name, sizes in _sizes(study, encoding, dataset):
        sizes = sizes[sizes > 0]  # how many there are is for the counts to judge
        if len(sizes) >= 2 * least and (DWARFS * sizes >= sizes.max()).sum() < least:
            yield f"in {name}, fewer than {least:,} rows come within 1/{DWARFS:,} of the largest"


def _sizes(study: Study, encoding: Encoding, dataset: Dataset) -> Iterator[tuple[str, Floats]]:
    if (weights := dataset.row_weights) is not None:
        yield "the weights", weights
    if (offset := dataset.extras.get("offset")) is not None:
        yield "the offset", _distances(offset)
        if study.family.saturates:  # an offset then weighs its row too
            yield "the offset", np.maximum(study.family.curvature(offset, np.zeros(len(offset))), 1e-300)
    if not (formula := study.parsed):
        return
    for node, (name, y) in zip(formula.outcomes, dataset.targets.items(), strict=False):
        if not isinstance(node, Name) and isinstance(y, np.ndarray) and not study.family.classifies:
            yield name, _distances(y)
    variables = ModelSpec.from_features(study, encoding.targets, list(dataset.features)).features
    for block in encoding.blocks:
        numbers = [feature for feature, _ in block.parts if feature.levels is None]
        if len(numbers) > 1 or any(not variables[feature.name].column for feature in numbers):
            yield from ((block.title, _distances(values)) for _, values in numeric_parts(block, dataset))


def _distances(values: Floats) -> Floats:
    distances: Floats = np.abs(values - np.quantile(values, 0.5, method="lower"))
    return distances
