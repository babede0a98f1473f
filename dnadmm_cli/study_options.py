"""Turn the keys of a study into command-line options.

The name, type, default and help of each key are declared once, as a pydantic field in `dnadmm.study`. Typer
finds a command's options in the signature of its function, so `with_options` adds a parameter to that
signature for each field. Every added parameter defaults to None, which tells an option that was left out from
one that was given, so that only the given ones override a study file.
"""

import functools
import inspect
import logging
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeAlias

import typer
from pydantic.fields import FieldInfo

from dnadmm.base.names import listing
from dnadmm.study import PANELS, Reading, Study
from dnadmm.study.column_options import RepeatedFlag
from dnadmm.study.declaration import declarations
from dnadmm.study.options import types_in

Command: TypeAlias = Callable[..., None]
SiteName = Annotated[
    str | None, typer.Option(metavar="NAME", help="The site whose file this is, and whose options apply.")
]

log = logging.getLogger("dnadmm")


def study_at_site(study: Study, site: str | None) -> Study:
    """Return the study with `site`'s own options. Warn if some sites have such options and none is named."""
    if study.sites and site not in (*study.agents, *study.sites):
        sites = listing(list(study.sites))
        log.warning("the study reads the files of %s in their own way: for one of those, give --site", sites)
    return study.at(site)


def with_options(schema: type[Reading], only: Collection[str] | None = None) -> Callable[[Command], Command]:
    """Add the schema's keys to a command, whose `options` argument gets those that the user gave.

    With `only`, no other keys are added.
    """
    fields = _flag_fields(schema, only)

    def decorate(command: Command) -> Command:
        declared = inspect.signature(command).parameters
        own = [parameter for parameter in declared.values() if parameter.name != "options"]
        added = [
            _parameter(key, field, negatable=f"no_{key}" not in declared) for key, field in fields.items()
        ]

        @functools.wraps(command)
        def collect_options(**arguments: Any) -> None:
            options = {}
            for key, field in fields.items():
                given = arguments.pop(key)
                if given not in (None, []):
                    options[key] = _option_value(field, given)
            command(**arguments, options=options)

        parameters = [*own, *added]
        collect_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        collect_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return collect_options

    return decorate


def _flag_fields(schema: type[Reading], only: Collection[str] | None) -> dict[str, FieldInfo]:
    """Return the fields that become flags, in the order of `--help`.

    The keys of a whole study include those that each analysis declares as its own.
    """
    fields = dict(schema.model_fields)
    if schema is Study:
        for analysis in declarations().values():
            fields |= analysis.own_options.model_fields
    keys = [key for key, field in fields.items() if _help_layout(field) and (only is None or key in only)]
    keys.sort(key=lambda key: _panel_position(fields[key]))
    return {key: fields[key] for key in keys}


def _help_layout(field: FieldInfo) -> Any:
    """Return the `panel` and `metavar` with which `--help` shows a key. A key that is no flag has neither."""
    return field.json_schema_extra or {}


def _panel_position(field: FieldInfo) -> int:
    """Return the place of a key's panel in `--help`. An analysis's own panel follows the common ones."""
    panel = _help_layout(field)["panel"]
    return PANELS.index(panel) if panel in PANELS else len(PANELS)


def _flag_type(field: FieldInfo) -> Any:
    """Return the type that Typer parses a flag as. The study itself parses whatever stays text."""
    types = types_in(field.annotation)
    if types[0] in (tuple, dict):
        return list[str]  # given as A,B or by repeating the option
    if Literal in types:
        return str
    for scalar in (bool, int, float):
        if scalar in types:
            return scalar
    return str


def _parameter(key: str, field: FieldInfo, negatable: bool) -> inspect.Parameter:
    """Make the parameter from which Typer builds a key's flag. A `negatable` switch also gets `--no-KEY`."""
    flag = key.replace("_", "-")
    flag_type: Any = _flag_type(field)
    is_switch = flag_type is bool
    help_text = field.description
    if field.default and not is_switch:
        help_text = f"{help_text} Default: {field.default}."
    layout = _help_layout(field)
    option = typer.Option(
        f"--{flag}/--no-{flag}" if is_switch and negatable else f"--{flag}",
        metavar=layout["metavar"] or None,
        help=help_text,
        show_default=False,
        rich_help_panel=layout["panel"],
    )
    annotation = Annotated[flag_type | None, option]
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _option_value(field: FieldInfo, given: Any) -> Any:
    """Convert what Typer parsed into what the study takes. A key may take either a number or a word."""
    if isinstance(given, list):
        return RepeatedFlag(given)
    if float in types_in(field.annotation):
        with suppress(ValueError):
            return float(given)
    return given
