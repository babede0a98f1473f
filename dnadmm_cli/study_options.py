"""A study's keys as command-line options. All that is known of each is in `dnadmm.study`."""

import functools
import inspect
import logging
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeAlias, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from dnadmm.base.names import listing
from dnadmm.study import PANELS, Reading, Study
from dnadmm.study.column_options import RepeatedFlag
from dnadmm.study.declaration import declarations

Command: TypeAlias = Callable[..., None]
Site = Annotated[
    str | None, typer.Option(metavar="NAME", help="The site whose file this is, and whose options apply.")
]

log = logging.getLogger("dnadmm")


def study_at(study: Study, site: str | None) -> Study:
    if study.sites and site not in (*study.agents, *study.sites):
        sites = listing(list(study.sites))
        log.warning("the study reads the files of %s in their own way: for one of those, give --site", sites)
    return study.at(site)


def with_options(schema: type[Reading], only: Collection[str] | None = None) -> Callable[[Command], Command]:
    """Add the schema's keys to a command, whose `options` argument gets those that the user gave.

    The keys of a whole study include those that each analysis declares as its own.
    """
    fields = dict(schema.model_fields)
    if schema is Study:
        for analysis in declarations().values():
            fields |= analysis.own_options.model_fields
    keys = [key for key, field in fields.items() if _shown(field) and (only is None or key in only)]
    keys.sort(key=lambda key: _panel_position(fields[key]))

    def decorate(command: Command) -> Command:
        taken = inspect.signature(command).parameters
        added = [_parameter(key, fields[key], negatable=f"no_{key}" not in taken) for key in keys]

        @functools.wraps(command)
        def collect(**arguments: Any) -> None:
            given = {key: arguments.pop(key) for key in keys}
            options = {
                key: _value(fields[key], value) for key, value in given.items() if value not in (None, [])
            }
            command(**arguments, options=options)

        own = [parameter for parameter in taken.values() if parameter.name != "options"]
        collect.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        collect.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        return collect

    return decorate


def _shown(field: FieldInfo) -> Any:
    """Return how `--help` shows an option, or nothing for a key that is not a flag."""
    return field.json_schema_extra or {}


def _panel_position(field: FieldInfo) -> int:
    """An analysis's own panel comes after those that every study has."""
    panel = _shown(field)["panel"]
    return PANELS.index(panel) if panel in PANELS else len(PANELS)


def _types(annotation: Any) -> list[Any]:
    """All that an annotation is made of, outermost first."""
    return [get_origin(annotation) or annotation, *(t for part in get_args(annotation) for t in _types(part))]


def _parameter(key: str, field: FieldInfo, negatable: bool) -> inspect.Parameter:
    flag = key.replace("_", "-")
    types, text = _types(field.annotation), field.description
    scalar = next((kind for kind in (bool, int, float) if kind in types and Literal not in types), str)
    kind: Any = list[str] if types[0] in (tuple, dict) else scalar  # given as A,B or by repeating the option
    option = typer.Option(
        f"--{flag}/--no-{flag}" if kind is bool and negatable else f"--{flag}",
        metavar=_shown(field)["metavar"] or None,
        help=f"{text} Default: {field.default}." if field.default and kind is not bool else text,
        show_default=False,
        rich_help_panel=_shown(field)["panel"],
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _value(field: FieldInfo, given: Any) -> Any:
    types = _types(field.annotation)
    if isinstance(given, list):
        return RepeatedFlag(given)
    with suppress(ValueError):
        return float(given) if float in types else given
    return given
