"""YAML and TOML in which text stays text for every reader."""

import json
import re
from collections.abc import Mapping
from typing import Any

import yaml

from dnadmm.protocol.graphs import Edges
from dnadmm.study import Study
from dnadmm_cli.deploy.services import STUDY_FILE

_EDGES_FILE = "edges.txt"
_SHORT_LIST = 70  # characters, below which it goes on one line

# Compose and Kubernetes take more for numbers and truth values than PyYAML does, such as 1e3 and n.
_PLAIN = re.compile(r"(?![yYnN]$)([A-Za-z/]|\./|--\w)[\w./:=-]*", re.ASCII)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if _PLAIN.fullmatch(text) else '"')

    def represent_items(self, items: list[Any]) -> yaml.SequenceNode:
        is_short = all(isinstance(item, str | int) for item in items) and len(str(items)) < _SHORT_LIST
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_short)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_items)


def to_yaml(*documents: dict[str, Any]) -> str:
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**20)


def study_files(study: Study, edges: Edges | None = None) -> dict[str, str]:
    """By name, the texts of a folder that holds the whole study and refers to nothing outside it."""
    options, files = study.model_dump(exclude_unset=True, exclude_none=True), {}
    if edges is not None:
        options["topology"] = _EDGES_FILE
        files[_EDGES_FILE] = "".join(f"{one} {other}\n" for one, other in edges)
    return {STUDY_FILE: to_toml(options), **files}


def to_toml(keys: Mapping[str, object]) -> str:
    return "".join(f"{key} = {toml_value(value)}\n" for key, value in keys.items())


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
