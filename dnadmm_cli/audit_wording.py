"""The lines of an audit log, in plain words."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, TypeAlias

from agent_service.chain import FORMAT, ChainLine
from dnadmm.study import Study

Entry: TypeAlias = Mapping[str, Any]

_DEFAULTS = Study().model_dump(mode="json")


def describe(line: ChainLine) -> list[str]:
    """An entry of a later release, or one that was tampered with, is shown as it stands."""
    entry, when = line.entry, ""
    sentences = [json.dumps(entry) if entry else "This is not a line of an audit log."]
    with suppress(LookupError, TypeError, ValueError, AttributeError, OverflowError):
        if entry and entry["format"] == FORMAT:
            when = f"{datetime.fromisoformat(entry['time']).astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
            who = f"{entry['site']}: " if "site" in entry else ""
            first, *more = _SENTENCES[entry["event"]](entry)
            sentences = [who + first, *more]
    margin = f"{line.number:>4}  {when:23}  "
    lines = [margin + sentences[0], *(" " * (len(margin) + 2) + more for more in sentences[1:])]
    return lines if line.follows else ["      THE CHAIN IS BROKEN HERE", *lines]


def _started(entry: Entry) -> Iterator[str]:
    yield f"started, to join {entry['coordinator']} {'with' if entry['tls'] else 'without'} TLS"
    if limits := entry["limits"]:
        yield f"its limits: {', '.join(_settings({key: it for key, it in limits.items() if it is not None}))}"


def _study(entry: Entry) -> Iterator[str]:
    study = entry["study"]
    yield f"was offered {'a masked' if study['masked'] else 'an unmasked'} study, {entry['fingerprint']}"
    yield from _settings({key: it for key, it in study.items() if (key, it) not in _DEFAULTS.items()})


def _terms(entry: Entry) -> Iterator[str]:
    yield f"stands ready for studies with {', '.join(entry['partners']) or 'no other site'}"
    for name, keys in entry["tables"].items():
        yield f"table {name}: {', '.join(_settings(keys))}"


def _submitted(entry: Entry) -> Iterator[str]:
    yield f"the analyst {entry['analyst']} asks for study {entry['run']}, on table {entry['table']}"
    yield from _settings(entry["study"])


def _held(entry: Entry) -> Iterator[str]:
    yield f"study {entry['run']} waits for approval"
    yield from (
        f"its rows or sites differ too little from those of study {other}" for other in entry["beside"]
    )


def _approved(entry: Entry) -> Iterator[str]:
    yield f"{entry['by']} approved study {entry['run']}"
    yield from (f"although it differs little from study {other}" for other in entry["beside"])


def _refused(entry: Entry) -> Iterator[str]:
    which = f"study {entry['run']}" if entry.get("run") else "the study"
    yield f"refused {which}: {entry['reason']}"


def _linked(entry: Entry) -> Iterator[str]:
    yield f"joined run {entry['run']}, linked to {', '.join(entry['neighbours']) or 'nobody'}"
    yield f"its sums go to {entry['parent']}" if entry["parent"] else "it adds up the totals"


def _sum(entry: Entry) -> Iterator[str]:
    size = _count(entry["numbers"], "number") if entry["numbers"] else "names, row counts, undeclared levels"
    yield f"began to send {_kind(entry)}: {size}"


def _ended(entry: Entry) -> Iterator[str]:
    yield f"ended as {entry['status']}: {entry['reason']}"
    for total in entry["sums"]:
        numbers = f", {_count(total['numbers'], 'number')} in all" if total["numbers"] else ""
        yield f"sent {_kind(total)} {_count(total['times'], 'time')}{numbers}"
    if not entry["sums"]:
        yield "sent no sum"
    yield f"sent iterates {_count(entry['iterates'], 'time')}" if entry["iterates"] else "sent no iterate"
    if entry["published"]:
        yield "let the coordinator have the model"
    if entry["refused_calls"]:
        yield f"refused {_count(entry['refused_calls'], 'call')}"


def _kind(entry: Entry) -> str:
    return f'"{entry["what"]}" ({"masked" if entry["masked"] else "not masked"})'


def _settings(options: Mapping[str, object]) -> Iterator[str]:
    return (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in options.items())


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


_SENTENCES: dict[str, Callable[[Entry], Iterable[str]]] = {
    "started": _started,
    "study": _study,
    "refused": _refused,
    "terms": _terms,
    "submitted": _submitted,
    "held": _held,
    "approved": _approved,
    "denied": lambda entry: [f"{entry['by']} refused study {entry['run']}: {entry['reason']}"],
    "failed": lambda entry: [f"study {entry['run']} failed: {entry['reason']}"],
    "withdrawn": lambda entry: [f"the coordinator withdrew study {entry['run']}"],
    "sealed": lambda entry: [f"sealed the result of study {entry['run']} for the analyst {entry['analyst']}"],
    "accepted": lambda entry: [f"accepted the study: {entry['rows']:,} rows, {entry['left_out']:,} left out"],
    "linked": _linked,
    "sum": _sum,
    "iterates": lambda entry: [f"began to send iterates (not masked): {_count(entry['numbers'], 'number')}"],
    "refused caller": lambda entry: [f"refused a caller that claimed {entry['caller']!r}: {entry['reason']}"],
    "ended": _ended,
    "torn": lambda entry: [f"A line that broke off after {_count(entry['bytes'], 'byte')} was removed."],
}
