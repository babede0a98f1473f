"""When two sites mean the same column or the same level."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

PLAIN_NAME = r"\w[\w.-]{0,62}"  # of a site, an analyst or a table
NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+")  # the last two as pandas and readr save it again
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(?:(:\d\d)(\.\d+)?)?(Z|[+-]\d\d:\d\d)?", re.ASCII)
_CODE = re.compile(r"[+-]?0\d.*|.*[eE]\d+")  # programs write no leading zero, and give an exponent a sign

_SHORT = reprlib.Repr()
_SHORT.maxstring, _SHORT.maxother, _SHORT.maxlevel = 80, 80, 2


def tidy(text: str) -> str:
    """A name as it is shown: composed Unicode, with single spaces inside and none around."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def column_key(name: str) -> str:
    """What a column is matched by: its name, whatever the letter case, spacing or Unicode form."""
    if name.isascii():  # a table may have 100,000 of them
        return " ".join(name.lower().split())
    return tidy(unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold()))


def level_name(text: str) -> str:
    """The one spelling of a level. Numbers are equal by value: `1`, `01` and `1.0` are all `1`."""
    text = tidy(text)
    if text in ("True", "TRUE", "False", "FALSE"):  # as pandas, R and spreadsheets write them
        return text.lower()
    if moment := _TIMESTAMP.fullmatch(text):
        return _timestamp(*moment.groups(""))
    if not _NUMBER.fullmatch(text):
        return text
    digits = f"{Decimal(text):f}"
    digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
    return "0" if digits == "-0" else digits


def _timestamp(day: str, minute: str, second: str, fraction: str, zone: str) -> str:
    """As the readers spell one that is stored with its type: midnight is the date alone."""
    time = f"{minute}{second or ':00'}{fraction.rstrip('0').rstrip('.')}"
    return day if time == "00:00:00" else f"{day} {time}{zone.replace('Z', '+00:00')}"


def code_name(text: str) -> str:
    """As `level_name`, but a code that only looks like a number, such as `0389` or `2E1`, stays as it is."""
    return text if is_numeral(text := tidy(text)) and _CODE.fullmatch(text) else level_name(text)


def is_numeral(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def lookalikes(levels: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs that differ only in letter case, letter width or a final full stop."""
    seen: dict[str, str] = {}
    pairs = ((seen.setdefault(column_key(level).rstrip(".。 "), level), level) for level in levels)
    return [(one, other) for one, other in pairs if one != other]


def sorted_levels(levels: Iterable[str]) -> tuple[str, ...]:
    """Distinct levels in order: by value if all are numbers, otherwise by code point."""
    distinct = set(levels)
    if all(_NUMBER.fullmatch(level) for level in distinct):
        return tuple(sorted(distinct, key=Decimal))
    return tuple(sorted(distinct))


def printable(text: str) -> str:
    """Names and reasons come from other sites, and must not steer the terminal or forge a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def abridged(value: object) -> str:
    """A value for a message, as Python writes it, but cut short if it is long."""
    return _SHORT.repr(value)


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short if there are many."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def plural(count: int, noun: str, irregular: str = "") -> str:
    """Write a count with its noun, as in `1 row` and `1,200 rows`.

    Give `irregular` where the plural is not the noun with an `s`, as in `plural(2, "study", "studies")`.
    """
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {irregular or noun + 's'}"
