"""From the labels of a target to its classes."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from dnadmm.base.columns import Categorical, Column
from dnadmm.base.names import code_name, column_key, is_numeral, level_name, listing, tidy
from dnadmm.data.dataset import CLASS_SCHEMES
from dnadmm.data.readers.codes import USUAL_LABELS
from dnadmm.data.readers.file import File, quoted
from dnadmm.study import Study
from dnadmm.study.column_options import how_to_settle, missing_flag

_MAY_BE_MISSING = re.compile(r"-?9+|-[1-8]|unknown|missing|refused|not known|don.t know", re.IGNORECASE)
_RECODE = "If the site codes it differently, it needs --recode"


class Labels(NamedTuple):
    """As in a `Dataset`."""

    unseen: tuple[str, ...] = ()
    labelled: bool = False
    class_scheme: str = ""


def classes(file: File, name: str, column: Categorical, study: Study) -> tuple[Column, Labels]:
    """Zeros and ones if the study says which labels are which. Otherwise sites must compare their labels."""
    where, shown = f"column {quoted(name)}", listing(list(map(quoted, column.levels)), 6)
    if study.family.many_classes:
        _warn_of_codes(file, name, column.levels * (not column.declared), "is a class")
        return column, Labels()
    positive = study.positive
    if column.declared:
        ones = [level in map(tidy, positive) for level in column.levels] if positive else [0, 1]
        return np.array(ones, dtype=float)[column.codes], Labels(labelled=True)
    if not positive:
        _check_two(file, where, shown, column.levels)
        return column, Labels()
    _check_spelling(file, name, column, positive)
    labels = set(map(level_name, positive))
    counts = np.array([level in labels for level in column.levels], dtype=float)
    if not counts.any():
        note = f"{name!r} has several labels and none is in --positive, so all rows count as 0. {_RECODE}"
        problem = f"no row has a --positive label, so all count as 0: {where} holds {shown}"
        file.warn(problem, note * (len(counts) > 1))
    elif counts.all() and len(counts) > 1:
        note = f"{name!r} has several labels and all are in --positive, so all rows count as 1. {_RECODE}"
        file.warn(f"every row has a --positive label, so all count as 1: {where} holds {shown}", note)
    zeros = [level for level in column.levels if level not in labels]
    _warn_of_codes(file, name, zeros * (len(zeros) > 1), "counts as 0")
    present = set(column.levels)
    unseen = tuple(label for label in positive if level_name(label) not in present)
    return counts[column.codes], Labels(unseen, True, _class_scheme(column.levels, labels))


def is_proportion(column: Categorical, study: Study) -> bool:
    """As in R, a response with weights may be the share of that many trials."""
    return bool(study.weights) and not (study.positive or study.family.many_classes) and are_shares(column)


def are_shares(column: Categorical) -> bool:
    if column.declared or not all(map(is_numeral, column.levels)):
        return False
    values = set(map(float, column.levels))
    return min(values) >= 0 and max(values) <= 1 and not values <= {0, 1}


def _warn_of_codes(file: File, name: str, labels: Sequence[str], role: str) -> None:
    for code in [label for label in labels if _MAY_BE_MISSING.fullmatch(label)][:1]:
        advice = f"If it stands for no value, give {missing_flag(name, code)}"
        note = f"a label of {name!r} that {role} looks like a code for no value"
        file.warn(f"in column {quoted(name)}, {quoted(code)} {role}. {advice}", note)


def _check_two(file: File, where: str, shown: str, levels: tuple[str, ...]) -> None:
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
    """A label that is nearly one of `positive` may or may not be meant by it."""
    where, labels = f"column {quoted(name)}", {level_name(label): tidy(label) for label in positive}
    folded = {column_key(label).rstrip(".") for label in labels}
    for level in column.levels:
        if level not in labels and column_key(level).rstrip(".") in folded:
            raise file.error(
                f"{quoted(level)} differs from a --positive label only in letter case, letter width or a "
                "final full stop: add it, or correct it",
                where,
                public="its target spells a --positive label in another way",
            )
        written, label = column.written.get(level, level), labels.get(level)
        matters = level in column.strict or code_name(label or level) != level
        if label and label != written and matters and not USUAL_LABELS.issuperset(column.levels):
            raise file.error(
                f"{quoted(written)} and the --positive label {quoted(label)} are the same number, spelled in "
                f"two ways. {how_to_settle(name, written, label)}",
                where,
                public="its target spells a --positive label in another way",
            )


def _class_scheme(levels: tuple[str, ...], positive: set[str]) -> str:
    if not all(map(is_numeral, levels)) or len({level in positive for level in levels}) < 2:
        return ""
    return CLASS_SCHEMES[min(levels, key=Decimal) in positive]
