"""How a study names its analysis, and where it keeps that analysis's own options.

A study says `analysis = "NAME"`. Three analyses are older than that key, and a study holds them as older
agents and stored files expect: by `describe = true`, by `loss = "custom"`, or by saying nothing.
"""

from collections.abc import Mapping
from typing import Any

from dnadmm.base.errors import InputError
from dnadmm.base.names import abridged, listing
from dnadmm.study.declaration import declarations

_DEFAULT = "regression"
_OLDER_KEYS = {"describe": ("describe", True), "custom": ("loss", "custom")}


def analysis_named_by(options: Mapping[str, Any]) -> str:
    """Return the name of the analysis that these options choose, in either notation."""
    if options.get("analysis"):
        return str(options["analysis"])
    for name, (key, value) in _OLDER_KEYS.items():
        if options.get(key) == value:
            return name
    return _DEFAULT


def in_stored_form(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a study's options as `Study` holds them, or raise `ValueError` with advice.

    The analysis's own options are checked, and gathered under `analysis_options` less their defaults.
    """
    options = dict(given)
    chosen = options.get("analysis")
    if chosen is not None and not isinstance(chosen, str):
        raise ValueError(f"analysis should be a name, not a {type(chosen).__name__}")
    name = analysis_named_by(options)
    if name not in declarations():
        known = listing(list(declarations()), most=len(declarations()))
        raise ValueError(f"analysis should be one of {known}, not {abridged(name)}")
    _gather_own_options(options, name)
    if options.get("analysis") in (_DEFAULT, *_OLDER_KEYS):
        _use_older_key(options, name)
    return options


def _gather_own_options(options: dict[str, Any], name: str) -> None:
    schema = declarations()[name].own_options
    gathered = options.pop("analysis_options", {})
    if not isinstance(gathered, dict):
        raise ValueError("analysis_options should be a table")
    for key in gathered:
        if key not in schema.model_fields:
            raise ValueError(f"the analysis {name!r} has no option {abridged(key)}")
    given = gathered | {key: options.pop(key) for key in schema.model_fields if key in options}
    try:
        options["analysis_options"] = schema.parse(given).model_dump(mode="json", exclude_defaults=True)
    except InputError as error:
        raise ValueError(str(error)) from None
    for other in declarations().values():
        for key in other.own_options.model_fields:
            if key in options:
                raise ValueError(f"{key} belongs to another analysis: add --analysis {other.name}")


def _use_older_key(options: dict[str, Any], name: str) -> None:
    del options["analysis"]
    contradicted = analysis_named_by(options) not in (_DEFAULT, name)
    if name in _OLDER_KEYS:
        key, value = _OLDER_KEYS[name]
        contradicted |= options.setdefault(key, value) != value
    if contradicted:
        raise ValueError(f"describe or loss asks for another analysis than {name!r}: leave one of them out")
