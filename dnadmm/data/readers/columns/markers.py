"""This module lists what programs write in a cell that has no value."""

import re
import string

# SAS and Stata write these for no value, and for the reasons that there is none.
DOTS = (".", "._", *(f".{letter}" for letter in string.ascii_letters))
# What a formula that fails leaves in a CSV. Most have one form, in every language and release.
ERROR_VALUE = r"^#[¡¿]?[^\s#a-z0-9][^\s#a-z]{1,24}[!?]$"
ERROR_VALUES = (
    *("#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!", "#GETTING_DATA"),
    *("#NV", "#N/D", "#N/B", "#Н/Д", "#I/T", "#YOK", "#HIÁNYZIK", "#NENÍ_K_DISPOZICI"),  # #N/A, translated
    *(f"Err:{number}" for number in range(501, 541)),  # LibreOffice
)
# These cells are missing by default.
MISSING = (
    *("", "?", "NA", "na", "<NA>", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "NULL", "null", "Null"),
    *DOTS,
    *ERROR_VALUES,
)

_MARKERS = frozenset((*DOTS, *ERROR_VALUES, "#N/A"))


def is_marker(cell: str) -> bool:
    """Tell whether a program wrote the cell to say that it has no value. Unlike `NA`, it is no word."""
    return cell in _MARKERS or re.match(ERROR_VALUE, cell) is not None
