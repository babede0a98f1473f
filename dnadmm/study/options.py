"""Declare and check an option, and accept the several spellings that its value can have."""

import csv
import difflib
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self, cast, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator
from pydantic_core import ErrorDetails

from dnadmm.base.errors import InputError
from dnadmm.base.input_sizes import check_option
from dnadmm.base.limits import MAX_AGENTS
from dnadmm.base.names import abridged
from dnadmm.study.column_options import RepeatedFlag


class StrictOptions(BaseModel):
    """A subclass declares the keys of a file that people write. An unknown or misspelt key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
    noun: ClassVar[str] = "study"  # what messages call the file
    taken_out: ClassVar[tuple[str, ...]] = ()  # keys of the same file that are parsed apart

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        """Validate the options, or raise an `InputError` that names the first bad one."""
        try:
            return cls.model_validate(options)
        except ValidationError as error:
            # Missing keys come last, since a misspelt key is also missing under its right name.
            first = min(error.errors(), key=lambda each: each["type"] == "missing")
            raise InputError(cls._explain(first)) from None

    @field_validator("*", mode="wrap")
    @classmethod
    def _check_size(cls, given: object, validate: Callable[[object], object]) -> object:
        """Check the size of every option, both before and after it is validated.

        The first check spares going through a huge list. The second is for `A,B`, which is a list only then.
        """
        if not isinstance(given, str):
            check_option(given)
        value = validate(given)
        check_option(value)
        return value

    @classmethod
    def _explain(cls, error: ErrorDetails) -> str:
        """Word one of pydantic's errors for a user, and suggest the nearest key for an unknown one."""
        problem = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not error["loc"]:
            return problem
        key = str(error["loc"][0])
        given = abridged(error["input"])
        if error["type"] == "missing":
            return f"the key {key} is missing"
        if error["type"] != "extra_forbidden":
            return f"{key} {problem}, not {given}"
        close = difflib.get_close_matches(key[:80].lower(), [*cls.model_fields, *cls.taken_out], n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(cls.model_fields)}"
        return f"unknown {cls.noun} key {abridged(key)}: {advice}"


def types_in(annotation: Any) -> list[Any]:
    """List all that an annotation is made of, outermost first: `tuple[int]` gives `[tuple, int]`."""
    types = [get_origin(annotation) or annotation]
    for argument in get_args(annotation):
        types += types_in(argument)
    return types


def option(panel: str, default: object, metavar: str, text: str, **limits: Any) -> Any:
    """Declare a field that is also a flag. `--help` shows its `text` under the heading `panel`."""
    return Field(default, description=text, json_schema_extra={"panel": panel, "metavar": metavar}, **limits)


def _as_list(value: object) -> object:
    """Read a list, given as a TOML array or as `A,B` with CSV's quoting. Numbers stand for their text."""
    if isinstance(value, RepeatedFlag):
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
    """Read the agents' names. A number of agents stands for the names `site-1`, `site-2` and so on."""
    if type(value) is not int:
        return _as_list(value)
    if not 1 <= value <= MAX_AGENTS:
        raise ValueError(f"should be from 1 to {MAX_AGENTS:,}")
    return tuple(f"site-{number}" for number in range(1, value + 1))


def _as_groups(value: object) -> object:
    """Read one group of names, or a list of groups."""
    return tuple(map(_as_list, value if isinstance(value, list | tuple) else [value]))


def _as_bounds(value: object) -> object:
    """Read bounds by column: `0` bounds every coefficient, and `age=0` those of one column.

    In the result, the key `*` stands for every column.
    """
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


def _as_sheet_name(value: object) -> object:
    """Take a whole number, such as 2021, for the name of a sheet."""
    return str(value) if type(value) is int else value


Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
NonNegative = Annotated[float, Field(ge=0, le=1e100)]
Bounds = Annotated[dict[str, Annotated[float, Field(ge=-1e100, le=1e100)]], BeforeValidator(_as_bounds)]
Roster = Annotated[tuple[str, ...], BeforeValidator(_as_roster)]
Groups = Annotated[tuple[tuple[str, ...], ...], BeforeValidator(_as_groups)]
Sheet = Annotated[str | None, BeforeValidator(_as_sheet_name)]
