"""What `--date-format` may be: a pattern in the notation of C's and Python's `strptime`."""

import re
from typing import Annotated

from pydantic import AfterValidator

from dnadmm.base.names import abridged

_MOST_CHARACTERS = 60
_PARTS = {
    **dict.fromkeys("Yy", "year"),
    **dict.fromkeys("mbBj", "month"),
    **dict.fromkeys("aA", "weekday"),
    **dict.fromkeys("HI", "hour"),
    **{"d": "day", "M": "minute", "S": "second", "f": "fraction", "p": "half of the day", "z": "zone"},
}
_EXAMPLE = "Write %d for the day, %m or %b for the month and %Y or %y for the year, as in %d/%m/%Y"


def _checked(pattern: str | None) -> str | None:
    if pattern is not None and (problem := _problem(pattern)):
        raise ValueError(f"{abridged(pattern)} {problem}. {_EXAMPLE}")
    return pattern


def _problem(pattern: str) -> str:
    if len(pattern) > _MOST_CHARACTERS:
        return f"is over {_MOST_CHARACTERS} characters"
    letters = re.findall(r"%(.?)", pattern, re.DOTALL)
    for letter in letters:
        if letter not in _PARTS:
            return f"has %{letter}, which is not offered"
    parts = [_PARTS[letter] for letter in letters] + ["day"] * letters.count("j")
    for part in parts:
        if parts.count(part) > 1:
            return f"has the {part} twice"
    for part in ("year", "month"):
        if part not in parts:
            return f"has no {part}"
    if ("I" in letters) != ("p" in letters):
        return "needs both %I and %p for a clock of 12 hours, or else %H"
    return ""


DateFormat = Annotated[str | None, AfterValidator(_checked)]
