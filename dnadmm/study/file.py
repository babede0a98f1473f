"""Read study files, and the files of edges that they can name."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping, Sequence, Set
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from dnadmm.base.errors import InputError
from dnadmm.base.files import read_text
from dnadmm.base.input_sizes import check_toml
from dnadmm.base.limits import MAX_STUDY_BYTES, MAX_STUDY_LINES, MAX_TEXT
from dnadmm.base.names import abridged, listing
from dnadmm.study import TOPOLOGIES, Study

_MAX_KEYS = 1_000
_FEW_EDGES = 10_000  # up to here, a file may repeat its edges as it likes
_SEPARATORS = re.compile(r"""[\s,;|"']+""")
_HEADERS = ({"from", "to"}, {"source", "target"})

_Parsed = TypeVar("_Parsed")


def load_study(path: Path | None, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a study file and put `overrides` on top. A file of edges is found relative to the study file."""
    return parse_file(path, overrides or {}, _parse_one_off)


def parse_file(
    path: Path | None, overrides: Mapping[str, Any], parse: Callable[[Mapping[str, Any]], _Parsed]
) -> _Parsed:
    """Hand `parse` the options in a study file, if there is one, with `overrides` on top.

    An override of `x` also replaces the file's `no_x`. An error names the file unless there are overrides.
    """
    if path is None:
        return parse(overrides)
    return _parse_keys(path, read_toml(path, "study file"), overrides, parse)


def study_from_keys(path: Path, keys: Mapping[str, Any]) -> Study:
    """Do what `load_study` does, given the `keys` that were already read from the file at `path`."""
    return _parse_keys(path, keys, {}, _parse_one_off)


def _parse_keys(
    path: Path,
    keys: Mapping[str, Any],
    overrides: Mapping[str, Any],
    parse: Callable[[Mapping[str, Any]], _Parsed],
) -> _Parsed:
    # Further keys need no reading: among so many, some are unknown, and the study is refused for those.
    entries = islice(keys.items(), _MAX_KEYS)
    options = {key.replace("-", "_"): value for key, value in entries}
    topology = options.get("topology")
    if isinstance(topology, str) and topology not in TOPOLOGIES:
        options["topology"] = str(path.parent / topology)
    options = {key: value for key, value in options.items() if key.removeprefix("no_") not in overrides}
    try:
        return parse({**options, **overrides})
    except InputError as error:
        raise InputError(str(error) if overrides else f"{path}: {error}") from None


def _parse_one_off(options: Mapping[str, Any]) -> Study:
    """Parse a study that runs once on files, and refuse one that is meant for standing sites."""
    if "table" in options:
        raise InputError(
            "a study that names a table is for standing sites: send it with `dnadmm submit`, and a site then "
            "reads it with `dnadmm site pending`. To use it on files instead, leave out table, and add "
            "masked = true if it is to stay masked"
        )
    return Study.parse(options)


def read_toml(path: Path, what: str) -> dict[str, Any]:
    """Read a TOML file within the limits on size. `what` names the kind of file in error messages."""
    text = _read_limited(path, what)
    try:
        check_toml(text)
    except ValueError as error:
        raise InputError(f"{path}, {error}") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        problem = str(error)  # it can quote a key, and ends with the line
        if len(problem) >= 200:
            problem = f"{problem[:100]}...{problem[-60:]}"
        raise InputError(f"{path} is not valid TOML: {problem}") from None


def _read_limited(path: Path, what: str) -> str:
    text = read_text(path, what, MAX_STUDY_BYTES)
    if text.count("\n") > MAX_STUDY_LINES:
        raise InputError(f"{path} is too long for a {what}: the limit is {MAX_STUDY_LINES:,} lines")
    return text


def load_edges(study: Study) -> tuple[Study, list[tuple[str, str]] | None]:
    """Read the file of edges that the study's topology names, and return the study and the edges.

    The study comes back without the path, fit to be sent to sites. A built-in topology has None for edges.
    """
    if study.topology in TOPOLOGIES:
        return study, None
    path = Path(study.topology)
    if not os.path.exists(path):  # noqa: PTH110, since Path.exists raises if a name is too long
        shown = repr(study.topology) if len(study.topology) < 300 else abridged(study.topology)
        raise InputError(f"topology {shown} is neither a file nor one of {', '.join(TOPOLOGIES)}")
    edges: list[tuple[str, str]] = []
    names = set(study.agents)
    most = max(len(study.agents) ** 2, _FEW_EDGES)
    for number, line in enumerate(_read_limited(path, "file of edges").split("\n"), start=1):
        ends = [end for end in _SEPARATORS.split(line.partition("#")[0]) if end]
        is_header = not edges and {end.lower() for end in ends} in _HEADERS and ends[0] not in names
        if ends and not is_header:
            edges.append(_parse_edge(ends, study.agents, names, f"{path}, line {number}"))
        if len(edges) > most:
            raise InputError(f"{path} has over {most:,} edges for {len(names):,} agents: give each edge once")
    return study.model_copy(update={"topology": "file"}), edges


def _parse_edge(ends: list[str], roster: Sequence[str], names: Set[str], where: str) -> tuple[str, str]:
    """Turn the words of one line into the names of two different agents. `where` is the file and the line."""
    if len(ends) != 2:
        raise InputError(f"{where}: an edge is two agents, but this line has {len(ends)} items")
    one, other = (
        _agent_name(unicodedata.normalize("NFC", end[:MAX_TEXT]), roster, names, where) for end in ends
    )
    if one == other:
        raise InputError(f"{where}: {one} cannot be its own neighbour")
    return one, other


def _agent_name(end: str, roster: Sequence[str], names: Set[str], where: str) -> str:
    """Find the agent that one end of an edge stands for, by name or by its number from 1."""
    if end in names:
        return end
    if re.fullmatch(r"[0-9]{1,9}", end) and 1 <= int(end) <= len(roster):
        return roster[int(end) - 1]
    advice = f"Give a number from 1 to {len(roster)}, or one of {listing(roster)}"
    raise InputError(f"{where}: {abridged(end)} is no agent. {advice}")
