"""Whether the study that a coordinator sends is the one that a site agreed to."""

from collections.abc import Callable, Iterable
from typing import Any

from dnadmm.names import column_key
from dnadmm.study import TOPOLOGIES, Study


def _columns(names: Iterable[str]) -> frozenset[str]:
    return frozenset(map(column_key, names))


# What a value means, where several spell the same. Any other key must be equal as it stands.
_MEANINGS: dict[str, Callable[[Any], object]] = {
    **dict.fromkeys(("features", "drop", "categorical"), _columns),
    **dict.fromkeys(("missing", "positive"), frozenset),
    "target": lambda names: tuple(map(column_key, names)),
    "group": lambda groups: sorted(sorted(map(column_key, group)) for group in groups),
    "topology": lambda name: (
        name if name in TOPOLOGIES else "file"
    ),  # a file of edges stays with the organiser
}


def differences(one: Study, other: Study) -> list[str]:
    """The keys in which they differ. These are this program's words, whoever wrote the values."""
    ours, theirs = _meaning(one.model_dump()), _meaning(other.model_dump())
    return [key for key in ours if ours[key] != theirs[key]]


def _meaning(options: dict[str, Any]) -> dict[str, object]:
    return {key: _MEANINGS[key](value) if key in _MEANINGS else value for key, value in options.items()}
