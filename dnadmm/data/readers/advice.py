"""What to do about text in a column of numbers.

Advice gets followed. So `--categorical` is named only for words, which `43%` is not, and `--missing` never
for a cell that carries a value, as `<5` does.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from dnadmm.data.readers.notation import is_number
from dnadmm.study.column_options import missing_flag, recode_flag

_FEW = 12  # distinct cells, up to which a column may be named groups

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
_DRESSED = re.compile(
    rf"[-+−(]?\s*(?:{_CURRENCY}|[~≈='%]|ca\.?|approx\.?|about)?\s*\(?{_AMOUNT}(?:{_UNIT}|\s*[-)(±].*)?"
)
_LABELLED = re.compile(rf"\D{{1,30}}[ =:]{_AMOUNT}")  # `Ward 3` is a name, but among many, `pH 7.4` is not
_LETTERED = re.compile(rf"{_AMOUNT}[a-fA-F]")  # `2a` and `2b` are grades, but `37C` and `38C` are not


def _kind(cell: str) -> str:
    signs = ("¤" if unicodedata.category(sign) == "Sc" else sign for sign in cell[:100])
    text = unicodedata.normalize("NFKC", "".join(signs)).lower()
    kinds = {"time": _TIME, "bound": _BOUND, "range": _RANGE, "dressed": _DRESSED}
    if is_number(cell) or text in ("true", "false"):
        return "number"
    return next((kind for kind, pattern in kinds.items() if pattern.fullmatch(text)), "word")


def _kinds(cells: Sequence[str]) -> dict[str, str]:
    kinds = {cell: _kind(cell) for cell in cells}
    labelled = [cell for cell in kinds if kinds[cell] == "word" and _LABELLED.fullmatch(cell[:100])]
    lettered = [cell for cell in kinds if _LETTERED.fullmatch(cell[:100])]
    one_unit = len(lettered) > 1 and len({cell[-1].lower() for cell in lettered}) == 1
    return kinds | dict.fromkeys(labelled * (len(labelled) > _FEW) + lettered * one_unit, "dressed")


def holds_groups(cells: Sequence[str]) -> bool:
    """Distinct cells are counted, since one code for no value can fill most rows of a column of numbers."""
    count = Counter(_kinds(cells).values())
    if (bands := count["range"] + count["bound"]) > 1 and not count["number"]:
        return bands + count["dressed"] <= _FEW
    return count["word"] > 2 * (count.total() - count["word"])


def why_no_number(name: str, cell: str, column: Sequence[str], target: bool = False) -> tuple[str, str]:
    """What follows the cell in a message, and what other sites are told. `column` samples its values."""
    kinds = _kinds([cell, *column])
    count = Counter(kinds.values())
    if kinds[cell] == "word" and count["dressed"] + count["time"] > count["word"] + count["number"]:
        usual = next(other for other, kind in kinds.items() if kind in ("dressed", "time"))
        problem = f"is text, and the column's {usual[:60]!r} {_advice(kinds[usual], name, usual)}"
    elif holds_groups(list(kinds)):
        if target:
            return "is text, and the target must be numbers: for classes, give --loss logistic", (
                "its target is text, which needs --loss logistic"
            )
        return (
            "is text: add the column to --categorical, or leave it out with --drop or --features. "
            "In a formula, factor() does the first"
        ), "its file has a text column that needs factor(), --categorical or --drop"
    else:
        problem = _advice(kinds[cell], name, cell)
    return problem, "its file has a cell that is not a number in a numeric column"


def _advice(kind: str, name: str, cell: str) -> str:
    give_number = recode_flag(name, cell[:60], "NUMBER")
    if kind in ("bound", "range"):
        return (
            f"is a {'limit' if kind == 'bound' else 'range'}, not a number. Leaving such rows out would bias "
            f"the fit: say what number to use, with {give_number}"
        )
    if kind == "time":
        return (
            "is a date or a time: export a number in its place, such as an age, or leave it out with --drop"
        )
    if kind == "dressed":
        return (
            "is not a number alone: export plain numbers, without signs or units and in the same unit "
            "at every site, or leave the column out with --drop"
        )
    if re.search(r"\d", cell):
        return (
            "is not a number: correct it. If the column holds codes, not amounts, declare them with --levels"
        )
    return (
        f"is not a number: correct it, or give {missing_flag(name, cell[:60])} if it stands for no value, "
        f"or {give_number} if it stands for one"
    )
