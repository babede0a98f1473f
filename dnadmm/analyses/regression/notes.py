"""Tell a user what they should know of a model that is nonetheless the one they asked for."""

from dnadmm.analyses.model.document import PenaltyPath
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.base.arrays import Floats
from dnadmm.base.names import column_key, listing
from dnadmm.data.design.encoding import Block, Encoding, Feature
from dnadmm.study import Study
from dnadmm.study.formula.tree import Name, columns_in

_MOST_NOTES = 5  # of one kind
_NO_SHARE = 1e-12  # a share of the rows that is only rounding
_PATH_OPTIONS = ("folds", "rule", "path_points", "path_ratio", "seed")


def option_notes(study: Study, encoding: Encoding) -> list[str]:
    """Point out options that do something which is seldom meant."""
    return _intercept_notes(study, encoding) + _weights_notes(study, encoding)


def _intercept_notes(study: Study, encoding: Encoding) -> list[str]:
    """Point out that `--no-intercept` forces the effect of each reference level to zero."""
    if study.intercept or study.formula or not encoding.references:
        return []
    return [
        f"With --no-intercept, a reference level has no coefficient of its own, so the effect of "
        f"{listing(encoding.references)} is forced to zero. Keep the intercept unless that is meant."
    ]


def _weights_notes(study: Study, encoding: Encoding) -> list[str]:
    """Point out that the formula's `.` has taken in the column of weights, as it does in R."""
    if not (study.weights and study.parsed_formula):
        return []
    column = Name.of(study.weights)
    is_feature = any(column_key(feature.name) == column.key for feature in encoding.features)
    if not is_feature or column in columns_in(study.parsed_formula.right):
        return []
    return [f"The weights are a term too, through the formula's '.'. To leave them out, add - {column}."]


def reference_notes(encoding: Encoding, columns: Moments) -> list[str]:
    """Name the declared reference levels that no row has.

    The mean of a level's column is its share of the rows, so the other levels' means then add up to one.
    """
    notes = []
    for block in encoding.blocks:
        feature = _factor_with_reference(block)
        if not feature or feature.condition:
            continue
        reference_share = 1 - columns.mean[block.span].sum()
        if reference_share < _NO_SHARE:
            notes.append(
                f"No row has the reference level {feature.columns(True)[0]}, so only the differences "
                "between the other levels mean anything: put another level first in --levels."
            )
    return notes[:_MOST_NOTES]


def replaced_reference_notes(encoding: Encoding, live_before: Floats, live_after: Floats) -> list[str]:
    """Name the levels that the fit left out, and that so became the reference of their factor.

    This happens if only rows that add nothing to the fit have the reference. The two arrays have 1 for each
    column that is in the fit, at its start and at its end.
    """
    notes = []
    for block in encoding.blocks:
        feature = _factor_with_reference(block)
        left_out = [encoding.columns[at] for at in block.span if live_before[at] > live_after[at]]
        if feature and left_out and live_after[block.span].any():
            notes.append(
                f"{left_out[-1]} is left out. Where no row that adds to the fit has "
                f"{feature.columns(True)[0]}, the other levels are compared with it instead: "
                "put that first in --levels."
            )
    return notes[:_MOST_NOTES]


def _factor_with_reference(block: Block) -> Feature | None:
    """Return the term's feature if the term is one factor whose first level has no column, or else None."""
    (feature, has_every_level), *other_parts = block.parts
    if feature.levels and not has_every_level and not other_parts:
        return feature
    return None


def path_notes(study: Study, path: PenaltyPath | None) -> list[str]:
    """Point out options of cross-validation that had no effect, or a path that ended too soon."""
    if study.l1 != "auto":
        unused = [key for key in _PATH_OPTIONS if getattr(study, key) != Study.model_fields[key].default]
        if not unused:
            return []
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in unused)
        return [f"Nothing was cross-validated: without --l1 auto, {flags} had no effect."]
    if not path:
        return [
            "The path was cut short, so no penalty was chosen: these coefficients are from part-way along it."
        ]
    if path.minimum == path.l1[-1]:
        advice = "a smaller --path-ratio" + ("" if study.standardize else ", or --standardize")
        return [
            f"The smallest penalty tried was the best, so a smaller one may be better still: try {advice}."
        ]
    return []
