"""Put the entries of a site's audit log into plain words, for `dnadmm audit`.

Each kind of event has a function that yields its sentences, and `_SENTENCES_BY_EVENT` lists them. The first
sentence follows the site's name, and the others are details that are indented below it.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, TypeAlias

from agent_service.chain import FORMAT, ChainLine
from dnadmm.base.names import plural
from dnadmm.study import Study

Entry: TypeAlias = Mapping[str, Any]

_STUDY_DEFAULTS = Study().model_dump(mode="json")


def describe_line(line: ChainLine) -> list[str]:
    """Return the lines to print for one line of the log.

    An entry that cannot be put into words, because a later release wrote it or somebody tampered with it,
    is shown as JSON.
    """
    entry = line.entry
    when = ""
    sentences = [json.dumps(entry) if entry else "This is not a line of an audit log."]
    with suppress(LookupError, TypeError, ValueError, AttributeError, OverflowError):
        if entry and entry["format"] == FORMAT:
            when = f"{datetime.fromisoformat(entry['time']).astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
            who = f"{entry['site']}: " if "site" in entry else ""
            first, *details = _SENTENCES_BY_EVENT[entry["event"]](entry)
            sentences = [who + first, *details]

    margin = f"{line.number:>4}  {when:23}  "
    indent = " " * (len(margin) + 2)
    lines = [margin + sentences[0], *(indent + detail for detail in sentences[1:])]
    if not line.follows:
        lines.insert(0, "      THE CHAIN IS BROKEN HERE")
    return lines


def _started(entry: Entry) -> Iterator[str]:
    yield f"started, to join {entry['coordinator']} {'with' if entry['tls'] else 'without'} TLS"
    if entry["limits"]:
        limits = {key: value for key, value in entry["limits"].items() if value is not None}
        yield f"its limits: {', '.join(_as_settings(limits))}"


def _study_offered(entry: Entry) -> Iterator[str]:
    """Describe the study by those of its options that differ from the defaults."""
    study = entry["study"]
    yield f"was offered {'a masked' if study['masked'] else 'an unmasked'} study, {entry['fingerprint']}"
    changed = {key: value for key, value in study.items() if (key, value) not in _STUDY_DEFAULTS.items()}
    yield from _as_settings(changed)


def _terms(entry: Entry) -> Iterator[str]:
    """Describe what a standing site's file allows: its partners, and the terms of each table."""
    yield f"stands ready for studies with {', '.join(entry['partners']) or 'no other site'}"
    for name, keys in entry["tables"].items():
        yield f"table {name}: {', '.join(_as_settings(keys))}"


def _submitted(entry: Entry) -> Iterator[str]:
    yield f"the analyst {entry['analyst']} asks for study {entry['run']}, on table {entry['table']}"
    yield from _as_settings(entry["study"])


def _held(entry: Entry) -> Iterator[str]:
    yield f"study {entry['run']} waits for approval"
    for similar_study in entry["beside"]:
        yield f"its rows or sites differ too little from those of study {similar_study}"


def _approved(entry: Entry) -> Iterator[str]:
    yield f"{entry['by']} approved study {entry['run']}"
    for similar_study in entry["beside"]:
        yield f"although it differs little from study {similar_study}"


def _denied(entry: Entry) -> Iterator[str]:
    """Describe a refusal by the site's administrator."""
    yield f"{entry['by']} refused study {entry['run']}: {entry['reason']}"


def _refused(entry: Entry) -> Iterator[str]:
    """Describe a refusal that the site made by itself. The entry may have no study's id."""
    which = f"study {entry['run']}" if entry.get("run") else "the study"
    yield f"refused {which}: {entry['reason']}"


def _failed(entry: Entry) -> Iterator[str]:
    yield f"study {entry['run']} failed: {entry['reason']}"


def _withdrawn(entry: Entry) -> Iterator[str]:
    yield f"the coordinator withdrew study {entry['run']}"


def _sealed(entry: Entry) -> Iterator[str]:
    yield f"sealed the result of study {entry['run']} for the analyst {entry['analyst']}"


def _accepted(entry: Entry) -> Iterator[str]:
    yield f"accepted the study: {entry['rows']:,} rows, {entry['left_out']:,} left out"


def _linked(entry: Entry) -> Iterator[str]:
    """Describe the site's neighbours, and its parent in the tree of sums. The root has no parent."""
    yield f"joined run {entry['run']}, linked to {', '.join(entry['neighbours']) or 'nobody'}"
    if entry["parent"]:
        yield f"its sums go to {entry['parent']}"
    else:
        yield "it adds up the totals"


def _first_sum(entry: Entry) -> Iterator[str]:
    """Describe the first time that the site sent a kind of sum."""
    size = plural(entry["numbers"], "number") if entry["numbers"] else "names, row counts, undeclared levels"
    yield f"began to send {_sum_label(entry)}: {size}"


def _first_iterates(entry: Entry) -> Iterator[str]:
    yield f"began to send iterates (not masked): {plural(entry['numbers'], 'number')}"


def _refused_caller(entry: Entry) -> Iterator[str]:
    yield f"refused a caller that claimed {entry['caller']!r}: {entry['reason']}"


def _ended(entry: Entry) -> Iterator[str]:
    """Describe how the run ended, and all that the site sent during it."""
    yield f"ended as {entry['status']}: {entry['reason']}"
    for sent in entry["sums"]:
        numbers = f", {plural(sent['numbers'], 'number')} in all" if sent["numbers"] else ""
        yield f"sent {_sum_label(sent)} {plural(sent['times'], 'time')}{numbers}"
    if not entry["sums"]:
        yield "sent no sum"
    if entry["iterates"]:
        yield f"sent iterates {plural(entry['iterates'], 'time')}"
    else:
        yield "sent no iterate"
    if entry["published"]:
        yield "let the coordinator have the model"
    if entry["refused_calls"]:
        yield f"refused {plural(entry['refused_calls'], 'call')}"


def _torn_line_removed(entry: Entry) -> Iterator[str]:
    yield f"A line that broke off after {plural(entry['bytes'], 'byte')} was removed."


def _sum_label(entry: Entry) -> str:
    """Name a kind of sum, and say whether it was masked."""
    masking = "masked" if entry["masked"] else "not masked"
    return f'"{entry["what"]}" ({masking})'


def _as_settings(options: Mapping[str, object]) -> Iterator[str]:
    """Write each option as `key = value`."""
    return (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in options.items())


_SENTENCES_BY_EVENT: dict[str, Callable[[Entry], Iterator[str]]] = {
    "started": _started,
    "study": _study_offered,
    "refused": _refused,
    "terms": _terms,
    "submitted": _submitted,
    "held": _held,
    "approved": _approved,
    "denied": _denied,
    "failed": _failed,
    "withdrawn": _withdrawn,
    "sealed": _sealed,
    "accepted": _accepted,
    "linked": _linked,
    "sum": _first_sum,
    "iterates": _first_iterates,
    "refused caller": _refused_caller,
    "ended": _ended,
    "torn": _torn_line_removed,
}
