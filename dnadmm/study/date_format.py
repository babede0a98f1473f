"""Check `--date-format`, which is a pattern in the notation of C's and Python's `strptime`."""

import re
from typing import Annotated

from pydantic import AfterValidator

from dnadmm.base.names import abridged

_MAX_LENGTH = 60
_PART_BY_LETTER = {
    **dict.fromkeys("Yy", "year"),
    **dict.fromkeys("mbBj", "month"),
    **dict.fromkeys("aA", "weekday"),
    **dict.fromkeys("HI", "hour"),
    **{"d": "day", "M": "minute", "S": "second", "f": "fraction", "p": "half of the day", "z": "zone"},
}
_EXAMPLE = "Write %d for the day, %m or %b for the month and %Y or %y for the year, as in %d/%m/%Y"


def _check_pattern(pattern: str | None) -> str | None:
    if pattern is not None and (problem := _find_problem(pattern)):
        raise ValueError(f"{abridged(pattern)} {problem}. {_EXAMPLE}")
    return pattern


def _find_problem(pattern: str) -> str:
    """Say what is wrong with a pattern, in words that follow it in a message. Return "" if nothing is."""
    if len(pattern) > _MAX_LENGTH:
        return f"is over {_MAX_LENGTH} characters"
    letters = re.findall(r"%(.?)", pattern, re.DOTALL)
    for letter in letters:
        if letter not in _PART_BY_LETTER:
            return f"has %{letter}, which is not offered"
    parts = [_PART_BY_LETTER[letter] for letter in letters]
    parts += ["day" for letter in letters if letter == "j"]  # the day of the year gives a month and a day
    for part in parts:
        if parts.count(part) > 1:
            return f"has the {part} twice"
    for part in ("year", "month"):
        if part not in parts:
            return f"has no {part}"
    if ("I" in letters) != ("p" in letters):
        return "needs both %I and %p for a clock of 12 hours, or else %H"
    return ""


DateFormat = Annotated[str | None, AfterValidator(_check_pattern)]
