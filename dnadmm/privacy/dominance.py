"""Find out whether a few rows dwarf the others in something that the study computes.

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

DOMINANCE_RATIO = 1_000  # a value dwarfs another if it is more than this many times as large
_LEAST_CURVATURE = 1e-300  # so that a row whose curvature underflows still counts, as a dwarfed one


def weighty_rows(dataset: Dataset) -> NDArray[np.bool_]:
    """Mark the rows whose weight is not dwarfed by the largest. Without weights, that is every row."""
    weights = dataset.row_weights
    if weights is None:
        return np.ones(dataset.rows, dtype=bool)
    return _is_near_largest(weights)


def dominance_messages(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[str]:
    """Yield a message for each quantity in which fewer than `least` rows dwarf all the others.

    The messages quote only the study, so that other sites may be told them.
    """
    for name, sizes in _sizes(study, encoding, dataset):
        nonzero = sizes[sizes > 0]  # whether there are enough of these is for `counts.py` to judge
        if len(nonzero) >= 2 * least and _is_near_largest(nonzero).sum() < least:
            yield f"in {name}, fewer than {least:,} rows come within 1/{DOMINANCE_RATIO:,} of the largest"


def _is_near_largest(sizes: Floats) -> NDArray[np.bool_]:
    near: NDArray[np.bool_] = DOMINANCE_RATIO * sizes >= sizes.max()
    return near


def _sizes(study: Study, encoding: Encoding, dataset: Dataset) -> Iterator[tuple[str, Floats]]:
    """Yield the name of each quantity by which the study could single out rows, with its size in each row.

    Those are the weights, the offset, and the responses and terms that a formula computes. A column that is
    used as the file has it is not among them.
    """
    if (weights := dataset.row_weights) is not None:
        yield "the weights", weights
    if (offset := dataset.extras.get("offset")) is not None:
        yield "the offset", _distances_from_median(offset)
        if study.family.saturates:  # an offset then weighs its row too
            curvature = study.family.curvature(offset, np.zeros(len(offset)))
            yield "the offset", np.maximum(curvature, _LEAST_CURVATURE)

    formula = study.parsed_formula
    if not formula:
        return
    for node, (name, y) in zip(formula.outcomes, dataset.targets.items(), strict=False):
        is_computed = not isinstance(node, Name)
        if is_computed and isinstance(y, np.ndarray) and not study.family.classifies:
            yield name, _distances_from_median(y)
    variables = ModelSpec.from_features(study, encoding.targets, list(dataset.features)).features
    for block in encoding.blocks:
        numbers = [feature for feature, _ in block.parts if feature.levels is None]
        is_product = len(numbers) > 1
        if is_product or any(not variables[feature.name].column for feature in numbers):
            for _, values in numeric_parts(block, dataset):
                yield block.title, _distances_from_median(values)


def _distances_from_median(values: Floats) -> Floats:
    distances: Floats = np.abs(values - np.quantile(values, 0.5, method="lower"))
    return distances
