"""This module advises a site on what to do about text in a column of numbers.

Advice gets followed. So `--categorical` is named only for words, which `43%` is not, and `--missing` never
for a cell that carries a value, as `<5` does.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from dnadmm.data.readers.columns.notation import is_number
from dnadmm.study.column_options import missing_flag, recode_flag

_MOST_GROUPS = 12  # distinct cells, up to which a column may be named groups
_JUDGED_LENGTH = 100  # characters of a cell, against which the patterns are matched
_SHOWN_LENGTH = 60  # characters of a cell that a message shows

_AMOUNT = r"[-+−]?(?:\d[\d.,'’ ]*\d|[.,]?\d)(?:e[-+]?\d+)?"
_CURRENCY = (
    r"(?:[a-z]{0,2}¤|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|sek|nok|dkk|pln|czk|brl|zar|kr\.?|rs\.?|fr\.)"
)
_UNIT = r"(?:\s*(?:[%‰°¤*†‡'\"/×^]|[^\W\d_]{2}|[^\W\da-f_]|[cf]\b(?<=\s.)|d\b(?<=\s.))[^\n]*)"
_BOUND = re.compile(
    rf"(?:[<>≤≥≦≧⩽⩾]=?|=[<>]).+|(?:under|over|below|above|less than|more than|up to|at least) .*\d.*"
    rf"|{_AMOUNT}\s*(?:\+|(?:or|and) (?:more|less|over|under|above|below|older|younger))"
    r"|b[dq]l|bl[dq]|bloq|[lu]?lo[dq]|undetect(?:ed|able)|not detected|trace|tntc"
)
_RANGE = re.compile(rf"[\[(]?{_AMOUNT}\s*(?:[-–—]|to|\.\.)\s*{_AMOUNT}[\])]?{_UNIT}?|[\[(].+,.+[\])]")
_TIME = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b.*|\d{4}-\d\d|\d+:\d\d.*|\d\d?[- ]?[a-z]{3}[- ]?\d{2,4}\b.*"
)
_WITH_UNITS = re.compile(
    rf"[-+−(]?\s*(?:{_CURRENCY}|[~≈='%]|ca\.?|approx\.?|about)?\s*\(?{_AMOUNT}(?:{_UNIT}|\s*[-)(±].*)?"
)
_LABELLED = re.compile(rf"\D{{1,30}}[ =:]{_AMOUNT}")  # `Ward 3` is a name, but among many, `pH 7.4` is not
_LETTERED = re.compile(rf"{_AMOUNT}[a-fA-F]")  # `2a` and `2b` are grades, but `37C` and `38C` are not


def _kind(cell: str) -> str:
    """Say what kind of cell this is.

    It is a "number", a "time" such as `2021-05-17`, a "bound" such as `<5`, a "range" such as `40-49`, a
    number "with units" or other signs such as `43%`, or else a "word".
    """
    # Every currency sign becomes ¤, which stands for all of them in the patterns.
    signs = ("¤" if unicodedata.category(sign) == "Sc" else sign for sign in cell[:_JUDGED_LENGTH])
    text = unicodedata.normalize("NFKC", "".join(signs)).lower()
    if is_number(cell) or text in ("true", "false"):
        return "number"
    patterns = {"time": _TIME, "bound": _BOUND, "range": _RANGE, "with units": _WITH_UNITS}
    return next((kind for kind, pattern in patterns.items() if pattern.fullmatch(text)), "word")


def _kinds(cells: Sequence[str]) -> dict[str, str]:
    """Return the kind of each distinct cell. Some show that they have units only among others like them."""
    kinds = {cell: _kind(cell) for cell in cells}
    labelled = [
        cell for cell in kinds if kinds[cell] == "word" and _LABELLED.fullmatch(cell[:_JUDGED_LENGTH])
    ]
    if len(labelled) > _MOST_GROUPS:
        kinds |= dict.fromkeys(labelled, "with units")
    lettered = [cell for cell in kinds if _LETTERED.fullmatch(cell[:_JUDGED_LENGTH])]
    if len(lettered) > 1 and len({cell[-1].lower() for cell in lettered}) == 1:
        kinds |= dict.fromkeys(lettered, "with units")
    return kinds


def holds_groups(cells: Sequence[str]) -> bool:
    """Tell whether the cells name groups: they are mostly words, or a few bands such as `<40` and `40-49`.

    Distinct cells are counted, since one code for no value can fill most rows of a column of numbers.
    """
    count = Counter(_kinds(cells).values())
    bands = count["range"] + count["bound"]
    if bands > 1 and not count["number"]:
        return bands + count["with units"] <= _MOST_GROUPS
    return count["word"] > 2 * (count.total() - count["word"])


def why_no_number(name: str, cell: str, column: Sequence[str], target: bool = False) -> tuple[str, str]:
    """Return what follows the cell in the error's message, and what other sites are told.

    `column` is a sample of the values of the cell's column, and `target` says whether that is a response.
    """
    kinds = _kinds([cell, *column])
    count = Counter(kinds.values())
    if kinds[cell] == "word" and count["with units"] + count["time"] > count["word"] + count["number"]:
        usual = next(other for other, kind in kinds.items() if kind in ("with units", "time"))
        problem = f"is text, and the column's {usual[:_SHOWN_LENGTH]!r} {_advice(kinds[usual], name, usual)}"
    elif holds_groups(list(kinds)):
        if target:
            problem = "is text, and the target must be numbers: for classes, give --loss logistic"
            return problem, "its target is text, which needs --loss logistic"
        problem = (
            "is text: add the column to --categorical, or leave it out with --drop or --features. "
            "In a formula, factor() does the first"
        )
        return problem, "its file has a text column that needs factor(), --categorical or --drop"
    else:
        problem = _advice(kinds[cell], name, cell)
    return problem, "its file has a cell that is not a number in a numeric column"


def _advice(kind: str, name: str, cell: str) -> str:
    """Say what is wrong with a cell of this kind in the column `name`, and what to do about it."""
    give_number = recode_flag(name, cell[:_SHOWN_LENGTH], "NUMBER")
    if kind in ("bound", "range"):
        return (
            f"is a {'limit' if kind == 'bound' else 'range'}, not a number. Leaving such rows out would bias "
            f"the fit: say what number to use, with {give_number}"
        )
    if kind == "time":
        return (
            "is a date or a time: export a number in its place, such as an age, or leave it out with --drop"
        )
    if kind == "with units":
        return (
            "is not a number alone: export plain numbers, without signs or units and in the same unit "
            "at every site, or leave the column out with --drop"
        )
    if re.search(r"\d", cell):
        return (
            "is not a number: correct it. If the column holds codes, not amounts, declare them with --levels"
        )
    give_missing = missing_flag(name, cell[:_SHOWN_LENGTH])
    return (
        f"is not a number: correct it, or give {give_missing} if it stands for no value, "
        f"or {give_number} if it stands for one"
    )
