"""The organiser's file: who belongs to a standing consortium."""

from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_AGENTS, MAX_ANALYSTS
from dnadmm.study import Study, check_agent_name
from dnadmm.study.file import read_toml, study_from_keys
from dnadmm.study.options import Names, Roster, StrictOptions


class Consortium(StrictOptions):
    """This holds the keys of a consortium file: the sites, the analysts who may submit, and any relay."""

    noun: ClassVar[str] = "consortium"

    format: Literal[1] = 1
    agents: Roster = ()
    analysts: Names = ()
    relay: str | None = None

    @field_validator("relay")
    @classmethod
    def _check_relay(cls, given: str | None) -> str | None:
        return Study.checked_relay(given)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for key, names, most in (
            ("agents", self.agents, MAX_AGENTS),
            ("analysts", self.analysts, MAX_ANALYSTS),
        ):
            if not 1 <= len(names) <= most:
                raise ValueError(
                    f'{key} should list from 1 to {most:,} names, as in {key} = ["one", "other"]'
                )
        seen = set()
        for name in (*self.agents, *self.analysts):
            if check_agent_name(name) in seen:
                raise ValueError(f"{name!r} is listed twice: each site and analyst needs a name of its own")
            seen.add(name)
        return self


def load_consortium(path: Path) -> Consortium:
    return _consortium_from_keys(path, read_toml(path, "consortium file"))


def _consortium_from_keys(path: Path, keys: dict[str, Any]) -> Consortium:
    try:
        return Consortium.parse(keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_members(path: Path) -> Study | Consortium:
    """Load a consortium file or a study file. Both list `agents`, and may name a `relay`."""
    keys = read_toml(path, "study file")
    if "analysts" in keys:
        return _consortium_from_keys(path, keys)
    return study_from_keys(path, keys)
