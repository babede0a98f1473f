"""Write YAML and TOML in which every reader takes a string for a string."""

import json
import re
from collections.abc import Mapping
from typing import Any

import yaml

from dnadmm.protocol.graphs import Edges
from dnadmm.study import Study
from dnadmm_cli.deploy.services import STUDY_FILE

_EDGES_FILE = "edges.txt"
_SHORT_LIST = 70  # a list with fewer characters than this goes on one line
_NO_WRAPPING = 2**20  # a width that no line reaches

# Only strings of this form go without quotes. PyYAML's own rule is too lax, because Compose and Kubernetes
# take more for numbers and truth values than it does, such as 1e3 and n.
_SAFE_UNQUOTED = re.compile(r"(?![yYnN]$)([A-Za-z/]|\./|--\w)[\w./:=-]*", re.ASCII)


class _Dumper(yaml.SafeDumper):
    """This dumper writes no aliases, quotes any string that could be misread, and inlines short lists."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = None if _SAFE_UNQUOTED.fullmatch(text) else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)

    def represent_items(self, items: list[Any]) -> yaml.SequenceNode:
        is_short = all(isinstance(item, str | int) for item in items) and len(str(items)) < _SHORT_LIST
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_short)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_items)


def to_yaml(*documents: dict[str, Any]) -> str:
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=_NO_WRAPPING)


def study_files(study: Study, edges: Edges | None = None) -> dict[str, str]:
    """Return the texts, by file name, of a folder that holds the whole study and refers to nothing else."""
    options = study.model_dump(exclude_unset=True, exclude_none=True)
    files = {}
    if edges is not None:
        options["topology"] = _EDGES_FILE
        files[_EDGES_FILE] = "".join(f"{one} {other}\n" for one, other in edges)
    return {STUDY_FILE: to_toml(options), **files}


def to_toml(keys: Mapping[str, object]) -> str:
    return "".join(f"{key} = {toml_value(value)}\n" for key, value in keys.items())


def toml_value(value: object) -> str:
    """Write a value as TOML on one line. TOML spells scalars as JSON does, but needs DEL escaped."""
    if isinstance(value, dict):
        pairs = [f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items()]
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
