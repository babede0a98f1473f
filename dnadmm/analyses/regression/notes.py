"""What a user should know of a model that is nonetheless the one they asked for."""

from dnadmm.analyses.model.document import PenaltyPath
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.base.arrays import Floats
from dnadmm.base.names import column_key, listing
from dnadmm.data.design.encoding import Encoding
from dnadmm.study import Study
from dnadmm.study.formula.tree import Name, columns_in

_MOST = 5
_PATH_OPTIONS = ("folds", "rule", "path_points", "path_ratio", "seed")


def option_notes(study: Study, encoding: Encoding) -> list[str]:
    """Point out options that do something which is seldom meant."""
    return _intercept_notes(study, encoding) + _weights_notes(study, encoding)


def _intercept_notes(study: Study, encoding: Encoding) -> list[str]:
    if study.intercept or study.formula or not (references := encoding.references):
        return []
    return [
        f"With --no-intercept, a reference level has no coefficient of its own, so the effect of "
        f"{listing(references)} is forced to zero. Keep the intercept unless that is meant."
    ]


def reference_notes(encoding: Encoding, columns: Moments) -> list[str]:
    """A declared reference may have no rows. The shares of the other levels then add up to one."""
    notes = []
    for block in encoding.blocks:
        (feature, in_full), *others = block.parts
        if not feature.levels or feature.condition or in_full or others:
            continue
        if 1 - columns.mean[block.span].sum() < 1e-12:
            notes.append(
                f"No row has the reference level {feature.columns(True)[0]}, so only the differences "
                "between the other levels mean anything: put another level first in --levels."
            )
    return notes[:_MOST]


def replaced_reference_notes(encoding: Encoding, before: Floats, after: Floats) -> list[str]:
    """From the columns in the fit. The rows that are compared may lack a reference that other rows have."""
    notes = []
    for block in encoding.blocks:
        (feature, in_full), *others = block.parts
        lost = [encoding.columns[at] for at in block.span if before[at] > after[at]]
        if lost and feature.levels and not (in_full or others) and after[block.span].any():
            notes.append(
                f"{lost[-1]} is left out. Where no row that adds to the fit has "
                f"{feature.columns(True)[0]}, the other levels are compared with it instead: "
                "put that first in --levels."
            )
    return notes[:_MOST]


def _weights_notes(study: Study, encoding: Encoding) -> list[str]:
    """As in R, `.` takes in the weights, which is seldom meant."""
    if not (study.weights and study.parsed):
        return []
    column = Name.of(study.weights)
    is_feature = any(column_key(feature.name) == column.key for feature in encoding.features)
    note = f"The weights are a term too, through the formula's '.'. To leave them out, add - {column}."
    return [note] if is_feature and column not in columns_in(study.parsed.right) else []


def path_notes(study: Study, path: PenaltyPath | None) -> list[str]:
    if study.l1 != "auto":
        idle = [key for key in _PATH_OPTIONS if getattr(study, key) != Study.model_fields[key].default]
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in idle)
        return [f"Nothing was cross-validated: without --l1 auto, {flags} had no effect."] if idle else []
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
