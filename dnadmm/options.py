"""How a study's option is declared, and the spellings that its value can have."""

import csv
from typing import Annotated, Any, cast

from pydantic import BeforeValidator, Field

from dnadmm.limits import MAX_AGENTS
from dnadmm.mappings import Repeats
from dnadmm.sizes import check_option


def option(panel: str, default: object, metavar: str, text: str, **limits: Any) -> Any:
    """A field that is also a flag, under that heading of `--help`."""
    return Field(default, description=text, json_schema_extra={"panel": panel, "metavar": metavar}, **limits)


def _as_list(value: object) -> object:
    """Lists come as TOML arrays or as `A,B`, quoted as in CSV. Numbers in them stand for their text."""
    if isinstance(value, Repeats):
        value = ",".join(value)
    if isinstance(value, str):
        try:
            value = next(csv.reader([" ".join(value.splitlines())], skipinitialspace=True))
        except csv.Error:  # one item is past the reader's own limit, which is far above ours
            check_option(value)
            raise
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(str(item) if isinstance(item, int | float) else item for item in items if item != "")


def _as_roster(value: object) -> object:
    """A number of agents stands for the names `site-1`, `site-2` and so on."""
    if type(value) is not int:
        return _as_list(value)
    if not 1 <= value <= MAX_AGENTS:
        raise ValueError(f"should be from 1 to {MAX_AGENTS:,}")
    return tuple(f"site-{number}" for number in range(1, value + 1))


def _as_groups(value: object) -> object:
    return tuple(map(_as_list, value if isinstance(value, list | tuple) else [value]))


def _as_bounds(value: object) -> object:
    """`0` bounds every coefficient and `age=0` one column's. The key `*` stands for every column."""
    if isinstance(value, dict):
        return value
    pairs = [str(item).rpartition("=") for item in cast(tuple[object, ...], _as_list(value))]
    try:
        bounds = {column or "*": float(bound) for column, _, bound in pairs}
    except ValueError:
        bounds = {}
    if len(bounds) != len(pairs):
        raise ValueError("should be one number, or a list like age=0,dose=1.5 that names each column once")
    return bounds


Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
NonNegative = Annotated[float, Field(ge=0, le=1e100)]
Bounds = Annotated[dict[str, Annotated[float, Field(ge=-1e100, le=1e100)]], BeforeValidator(_as_bounds)]
Roster = Annotated[tuple[str, ...], BeforeValidator(_as_roster)]
Groups = Annotated[tuple[tuple[str, ...], ...], BeforeValidator(_as_groups)]
Sheet = Annotated[str | None, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
