"""Where an agent's table lies in a cluster: on a volume claim, or on one node's disk."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from dnadmm.base.errors import InputError

_LABEL = r"[a-z0-9](?:[a-z0-9-]*[a-z0-9])?"
_FORM = re.compile(rf"(claim|node):({_LABEL}(?:\.{_LABEL})*)(/[^\ud800-\udfff]*[^/\ud800-\udfff])")


@dataclass(frozen=True)
class Storage:
    on_node: bool
    name: str  # of the node, or else of the claim
    path: PurePosixPath  # from the root of either

    @classmethod
    def parse(cls, text: str) -> "Storage":
        match = _FORM.fullmatch(text)
        if not match or len(match[2]) > 253:
            raise InputError(
                f"{text!r} should be claim:NAME/PATH or node:NAME/PATH, with a name in lower case, "
                "such as claim:north-data/visits.csv or node:worker-1/srv/visits.csv"
            )
        path = PurePosixPath("/" + match[3].lstrip("/"))
        if ".." in path.parts or not path.name:
            raise InputError(f"{text!r} should give the path of a file, without '..'")
        return cls(match[1] == "node", match[2], path)


def check_namespace(name: str) -> str:
    if len(name) > 63 or not re.fullmatch(_LABEL, name):
        raise InputError(f"{name!r} cannot name a namespace: use up to 63 lower-case letters, digits and '-'")
    return name
