"""This module turns the labels of a target into classes."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from dnadmm.base.columns import Categorical, Column
from dnadmm.base.names import code_name, column_key, is_numeral, level_name, listing, tidy
from dnadmm.data.dataset import CLASS_SCHEMES
from dnadmm.data.readers.columns.codes import USUAL_LABELS
from dnadmm.data.readers.file import File, quoted
from dnadmm.study import Study
from dnadmm.study.column_options import how_to_settle, missing_flag

_MAY_BE_MISSING = re.compile(r"-?9+|-[1-8]|unknown|missing|refused|not known|don.t know", re.IGNORECASE)
_RECODE = "If the site codes it differently, it needs --recode"
_LABELS_SHOWN = 6  # in a message


class ClassLabels(NamedTuple):
    """Says how labels became classes. A `Dataset` carries these three fields."""

    unseen: tuple[str, ...] = ()  # the study's positive labels that no row has
    labelled: bool = False  # whether zeros and ones were made from labels
    class_scheme: str = ""  # one of `CLASS_SCHEMES`, if the labels are numbers and both classes occur


def target_classes(file: File, name: str, column: Categorical, study: Study) -> tuple[Column, ClassLabels]:
    """Return the target as zeros and ones, if the study says which labels are which.

    Otherwise the column is returned as it is, and the sites must compare their labels.
    """
    if study.family.many_classes:
        if not column.declared:
            _warn_of_codes(file, name, column.levels, "is a class")
        return column, ClassLabels()
    positive = study.positive
    if column.declared:
        ones = [level in map(tidy, positive) for level in column.levels] if positive else [0, 1]
        return np.array(ones, dtype=float)[column.codes], ClassLabels(labelled=True)
    if not positive:
        _check_two_classes(file, name, column.levels)
        return column, ClassLabels()

    _check_spelling(file, name, column, positive)
    positive_levels = set(map(level_name, positive))
    negative_levels = [level for level in column.levels if level not in positive_levels]
    _warn_of_one_class(file, name, column.levels, negative_levels)
    if len(negative_levels) > 1:
        _warn_of_codes(file, name, negative_levels, "counts as 0")
    class_of_level = np.array([level in positive_levels for level in column.levels], dtype=float)
    present = set(column.levels)
    return class_of_level[column.codes], ClassLabels(
        unseen=tuple(label for label in positive if level_name(label) not in present),
        labelled=True,
        class_scheme=_class_scheme(column.levels, positive_levels),
    )


def _listed(levels: Sequence[str]) -> str:
    return listing(list(map(quoted, levels)), _LABELS_SHOWN)


def _warn_of_one_class(file: File, name: str, levels: Sequence[str], negative_levels: Sequence[str]) -> None:
    """Warn if --positive puts all rows in one class. Other sites are told if there are several labels."""
    holds = f"column {quoted(name)} holds {_listed(levels)}"
    has_several = len(levels) > 1
    if len(negative_levels) == len(levels):
        note = f"{name!r} has several labels and none is in --positive, so all rows count as 0. {_RECODE}"
        file.warn(f"no row has a --positive label, so all count as 0: {holds}", note if has_several else "")
    elif not negative_levels and has_several:
        note = f"{name!r} has several labels and all are in --positive, so all rows count as 1. {_RECODE}"
        file.warn(f"every row has a --positive label, so all count as 1: {holds}", note)


def is_proportion(column: Categorical, study: Study) -> bool:
    """Tell whether the response is the share of as many trials as its weights say, as R allows."""
    return bool(study.weights) and not (study.positive or study.family.many_classes) and are_shares(column)


def are_shares(column: Categorical) -> bool:
    """Tell whether the levels are all numbers from 0 to 1, and not only those two."""
    if column.declared or not all(map(is_numeral, column.levels)):
        return False
    values = set(map(float, column.levels))
    return min(values) >= 0 and max(values) <= 1 and not values <= {0, 1}


def _warn_of_codes(file: File, name: str, labels: Sequence[str], role: str) -> None:
    """Warn of the first label that looks like a code for no value. `role` says what became of it."""
    if code := next(filter(_MAY_BE_MISSING.fullmatch, labels), None):
        advice = f"If it stands for no value, give {missing_flag(name, code)}"
        note = f"a label of {name!r} that {role} looks like a code for no value"
        file.warn(f"in column {quoted(name)}, {quoted(code)} {role}. {advice}", note)


def _check_two_classes(file: File, name: str, levels: tuple[str, ...]) -> None:
    """Raise an error if the labels need --positive: there are more than two, or both usually mean no."""
    where = f"column {quoted(name)}"
    shown = _listed(levels)
    if len(levels) > 2:
        raise file.error(
            f"logistic loss needs two classes, not {shown}. Name any that stand for no value in --missing, "
            "and then, if more than two are left, those that count as 1 with --positive. "
            "--loss multinomial keeps them all",
            where,
            public="its target has more than two classes, which needs --missing or --positive",
        )
    if {level.casefold() for level in levels} in ({"-1", "0"}, {"-1", "false"}):
        raise file.error(
            f"{shown} both usually mean no: name the label that counts as 1 with --positive",
            where,
            public="its target's two labels both usually mean no, which needs --positive",
        )


def _check_spelling(file: File, name: str, column: Categorical, positive: tuple[str, ...]) -> None:
    """Raise an error at a label that is nearly one of `positive`, and so may or may not be meant by it."""
    where = f"column {quoted(name)}"
    labels = {level_name(label): tidy(label) for label in positive}
    folded = {column_key(label).rstrip(".") for label in labels}
    for level in column.levels:
        if level not in labels and column_key(level).rstrip(".") in folded:
            raise file.error(
                f"{quoted(level)} differs from a --positive label only in letter case, letter width or a "
                "final full stop: add it, or correct it",
                where,
                public="its target spells a --positive label in another way",
            )
        written = column.written.get(level, level)
        label = labels.get(level)
        spelling_matters = level in column.strict or code_name(label or level) != level
        if label and label != written and spelling_matters and not USUAL_LABELS.issuperset(column.levels):
            raise file.error(
                f"{quoted(written)} and the --positive label {quoted(label)} are the same number, spelled in "
                f"two ways. {how_to_settle(name, written, label)}",
                where,
                public="its target spells a --positive label in another way",
            )


def _class_scheme(levels: tuple[str, ...], positive: set[str]) -> str:
    """Say whether the lowest label counts as 0 or as 1. Return "" unless both classes occur, as numbers."""
    if not all(map(is_numeral, levels)) or len({level in positive for level in levels}) < 2:
        return ""
    return CLASS_SCHEMES[min(levels, key=Decimal) in positive]
