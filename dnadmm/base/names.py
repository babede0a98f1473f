"""Decide when two sites mean the same column or the same level, and word names and counts for messages."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

PLAIN_NAME = r"\w[\w.-]{0,62}"  # of a site, an analyst or a table
# A column without a name has an empty heading, or the one that pandas or readr makes up and then saves.
NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(?:(:\d\d)(\.\d+)?)?(Z|[+-]\d\d:\d\d)?", re.ASCII)
_CODE = re.compile(r"[+-]?0\d.*|.*[eE]\d+")  # programs write no leading zero, and give an exponent a sign

_SHORT_REPR = reprlib.Repr()
_SHORT_REPR.maxstring = 80
_SHORT_REPR.maxother = 80
_SHORT_REPR.maxlevel = 2


def tidy(text: str) -> str:
    """Write a name as it is shown: in composed Unicode, with single spaces inside and none around."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def column_key(name: str) -> str:
    """Make the key that matches a column's name whatever the letter case, spacing or Unicode form."""
    if name.isascii():  # this shortcut matters, since a table may have 100,000 columns
        return " ".join(name.lower().split())
    return tidy(unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold()))


def level_name(text: str) -> str:
    """Give a level its one spelling. Numbers are equal by value: `1`, `01` and `1.0` are all `1`."""
    text = tidy(text)
    if text in ("True", "TRUE", "False", "FALSE"):  # as pandas, R and spreadsheets write them
        return text.lower()
    if moment := _TIMESTAMP.fullmatch(text):
        return _timestamp_name(*moment.groups(""))
    if not _NUMBER.fullmatch(text):
        return text
    digits = f"{Decimal(text):f}"
    if "." in digits:
        digits = digits.rstrip("0").rstrip(".")
    return "0" if digits == "-0" else digits


def _timestamp_name(day: str, minute: str, second: str, fraction: str, zone: str) -> str:
    """Spell a timestamp as the readers spell one that is stored with its type: midnight is the date alone."""
    time = f"{minute}{second or ':00'}{fraction.rstrip('0').rstrip('.')}"
    return day if time == "00:00:00" else f"{day} {time}{zone.replace('Z', '+00:00')}"


def code_name(text: str) -> str:
    """Spell a level as `level_name` does, but keep a code that only looks like a number: `0389` or `2E1`."""
    text = tidy(text)
    if is_numeral(text) and _CODE.fullmatch(text):
        return text
    return level_name(text)


def is_numeral(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def lookalikes(levels: Iterable[str]) -> list[tuple[str, str]]:
    """Find pairs of levels that differ only in letter case, letter width or a final full stop."""
    first_by_key: dict[str, str] = {}
    pairs = []
    for level in levels:
        first = first_by_key.setdefault(column_key(level).rstrip(".。 "), level)
        if first != level:
            pairs.append((first, level))
    return pairs


def sorted_levels(levels: Iterable[str]) -> tuple[str, ...]:
    """Sort the distinct levels: by value if all are numbers, otherwise by code point."""
    distinct = set(levels)
    if all(_NUMBER.fullmatch(level) for level in distinct):
        return tuple(sorted(distinct, key=Decimal))
    return tuple(sorted(distinct))


def printable(text: str) -> str:
    """Replace each character that cannot be printed by its escape sequence.

    Names and reasons come from other sites, and must not steer the terminal or forge a line.
    """
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def abridged(value: object) -> str:
    """Write a value for a message as `repr` does, but cut it short if it is long."""
    return _SHORT_REPR.repr(value)


def listing(names: Sequence[str], most: int = 8) -> str:
    """Join the first `most` names with commas for a message, and say how many more there are."""
    shown = ", ".join(names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most:,} more"
    return shown


def plural(count: int, noun: str, irregular: str = "") -> str:
    """Write a count with its noun, as in `1 row` and `1,200 rows`.

    Give `irregular` where the plural is not the noun with an `s`, as in `plural(2, "study", "studies")`.
    """
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {irregular or noun + 's'}"
