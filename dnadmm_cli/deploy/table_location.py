"""Parse where an agent's table lies in a Kubernetes cluster, and check the name of the namespace."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from dnadmm.base.errors import InputError

_LABEL = r"[a-z0-9](?:[a-z0-9-]*[a-z0-9])?"
_NAME = rf"{_LABEL}(?:\.{_LABEL})*"
# A path does not end in a slash, and has no surrogates, which stand for bytes that are not UTF-8.
_PATH = r"/[^\ud800-\udfff]*[^/\ud800-\udfff]"
_LOCATION = re.compile(rf"(?P<kind>claim|node):(?P<name>{_NAME})(?P<path>{_PATH})")

# These are the limits of DNS, which Kubernetes applies to its names.
_MAX_LABEL_LENGTH = 63
_MAX_NAME_LENGTH = 253


@dataclass(frozen=True)
class TableLocation:
    """A table is a file either on a volume claim or on one node's own disk."""

    on_node: bool
    name: str  # of the node, or else of the claim
    path: PurePosixPath  # from the root of either

    @classmethod
    def parse(cls, text: str) -> "TableLocation":
        """Parse `claim:NAME/PATH` or `node:NAME/PATH`."""
        match = _LOCATION.fullmatch(text)
        if not match or len(match["name"]) > _MAX_NAME_LENGTH:
            raise InputError(
                f"{text!r} should be claim:NAME/PATH or node:NAME/PATH, with a name in lower case, "
                "such as claim:north-data/visits.csv or node:worker-1/srv/visits.csv"
            )
        path = PurePosixPath("/" + match["path"].lstrip("/"))
        if ".." in path.parts or not path.name:
            raise InputError(f"{text!r} should give the path of a file, without '..'")
        return cls(on_node=match["kind"] == "node", name=match["name"], path=path)


def check_namespace(name: str) -> str:
    """Return `name` if Kubernetes allows it for a namespace."""
    if len(name) > _MAX_LABEL_LENGTH or not re.fullmatch(_LABEL, name):
        raise InputError(f"{name!r} cannot name a namespace: use up to 63 lower-case letters, digits and '-'")
    return name
