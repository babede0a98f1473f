"""`dnadmm status`"""

import json
import logging
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar
from urllib.parse import parse_qs, urlsplit

import typer

from dnadmm.base.ending import Exit
from dnadmm.base.errors import InputError
from dnadmm.base.names import listing, printable
from dnadmm_cli.service_options import option

if TYPE_CHECKING:
    from coordinator.dashboard.consortium import ConsortiumStatus, ListedStudy, SiteStatus
    from coordinator.dashboard.status import AgentStatus, RunStatus

_SECONDS = 10.0
_MOST_BYTES = 64 * 2**20
_MOST_ENDED = 10  # studies shown of a consortium, beside all that are in progress
_COLUMNS = ("agent", "state", "rows", "left out", "round", "computing", "waiting", "sent", "last heard")

Document = TypeVar("Document")


class _NoAnswer(Exception):
    """What follows the dashboard's address in the message."""


def status(
    url: Annotated[str, typer.Argument(metavar="URL", help="The dashboard's address, as it was printed.")],
    token_file: Annotated[
        Path | None, option("token-file", "FILE", "The dashboard's token, if the URL lacks it.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print /api/status as it is.")] = False,
) -> None:
    """Show how a run or a consortium is going. Exits with 0 if its dashboard answers, and otherwise 4."""
    from dnadmm.base.files import read_text

    base, token = _split(url)
    if token_file and not token:
        token = read_text(token_file, "token file", 2**20).strip()
    try:
        body = _fetch(base, token)
        document = _document(body)
        if as_json:
            return print(json.dumps(document, indent=2))
        _print(document, body)
    except _NoAnswer as trouble:
        logging.getLogger("dnadmm").error("%s %s", base, trouble)
        raise typer.Exit(Exit.PEER_FAILURE) from None


def _split(url: str) -> tuple[str, str]:
    """The dashboard's root, and the token."""
    wrong = InputError("URL should be the dashboard's address, such as http://127.0.0.1:8000/ or HOST:PORT")
    try:
        parts = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or parts.username:
            raise wrong
    except ValueError:
        raise wrong from None
    path = parts.path.rstrip("/").removesuffix("/api/status")
    return f"{parts.scheme}://{parts.netloc}{path}/", parse_qs(parts.query).get("token", [""])[0]


def _fetch(base: str, token: str) -> bytes:
    from http.client import HTTPException
    from urllib import error, request

    from dnadmm.base.address import Address

    if not (token.isascii() and token.isprintable()):
        raise InputError("the token should be one word of ASCII characters")
    is_local = Address(urlsplit(base).hostname or "", 0).is_loopback
    opener = request.build_opener(request.ProxyHandler({} if is_local else None))
    asking = request.Request(f"{base}api/status")
    if token:
        asking.add_unredirected_header("Authorization", f"Bearer {token}")
    try:
        with opener.open(asking, timeout=_SECONDS) as response:
            return bytes(response.read(_MOST_BYTES))
    except error.HTTPError as refusal:
        refusal.close()
        if refusal.code == 401:
            problem = "refused the token" if token else "needs a token"
            raise InputError(f"{base} {problem}: give the URL with its ?token=, or --token-file") from None
        raise _NoAnswer(f"answered {refusal.code} {refusal.reason}: is it a dashboard's address?") from None
    except (HTTPException, ConnectionResetError, ValueError):
        raise _NoAnswer(
            "gave no HTTP answer: give the address of --dashboard, not that of --listen"
        ) from None
    except OSError as failure:
        cause = getattr(failure, "reason", failure)
        words = str(getattr(cause, "strerror", None) or cause).lower()
        raise _NoAnswer(f"cannot be reached: {words}. Is the coordinator running?") from None


def _document(body: bytes) -> Any:
    try:
        document = json.loads(body)
        version, _ = document["format"], document["studies" if "studies" in document else "agents"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise _NoAnswer("is not a dn-admm dashboard") from None
    if version != 1:
        raise _NoAnswer(f"answers in format {version}, which needs a newer dn-admm")
    return document


def _parse(kind: type[Document], body: bytes) -> Document:
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(kind).validate_json(body)
    except ValidationError:
        raise _NoAnswer("is not a dn-admm dashboard") from None


def _print(document: Any, body: bytes) -> None:
    from coordinator.dashboard.consortium import ConsortiumStatus
    from coordinator.dashboard.status import RunStatus
    from coordinator.dashboard.study import StandingRunStatus

    if "studies" in document:
        _print_consortium(_parse(ConsortiumStatus, body))
    elif "entry" in document:
        study = _parse(StandingRunStatus, body)
        print(printable(f"study {study.run} of {study.entry.analyst}, on the table {study.entry.table}"))
        _print_run(replace(study, study=study.entry.title, status=study.entry.status))
    else:
        _print_run(_parse(RunStatus, body))


def _print_consortium(consortium: "ConsortiumStatus") -> None:
    from dnadmm_cli.results import print_table

    sites, now = consortium.sites, consortium.now
    going = [study for study in consortium.studies if study.ended is None]
    ended = [study for study in consortium.studies if study.ended is not None][:_MOST_ENDED]
    connected = sum(site.connected for site in sites)
    print(f"a standing consortium, with {connected:,} of {len(sites):,} sites connected")
    print(f"studies: {len(going):,} in progress, {consortium.total - len(going):,} ended\n")
    print_table([("site", "state", "tables", "doing"), *(_site_row(site, now) for site in sites)], left=4)
    if shown := going + ended:
        print()
        heading = ("study", "analyst", "table", "submitted", "status", "model")
        print_table([heading, *(_study_row(study, now) for study in shown)], left=6)
    if consortium.total > len(shown):
        print(f"and {consortium.total - len(shown):,} earlier: see the page, or --json")


def _site_row(site: "SiteStatus", now: float) -> list[str]:
    away = f"last seen {_ago(site.last_seen, now)}" if site.last_seen else "not seen yet"
    doing = [site.study and f"study {site.study}", site.approvals and f"{site.approvals:,} to approve"]
    tables = listing([table.name for table in site.tables], 4)
    cells = (tables, ", ".join(str(part) for part in doing if part))
    state = "connected" if site.connected else away
    if site.certificate_notice:
        state += f", {site.certificate_notice}"
    return [site.name, state, *(cell or "-" for cell in cells)]


def _study_row(study: "ListedStudy", now: float) -> list[str]:
    state = f"{study.status} ({listing(study.awaited, 3)})" if study.awaited else study.status
    return [study.id, study.analyst, study.table, _ago(study.submitted, now), state, study.title]


def _print_run(run: "RunStatus") -> None:
    from dnadmm_cli.results import print_table

    lines = [
        f"{run.study}, in {'a masked' if run.masked else 'an unmasked'} run",
        f"{run.status}: {run.summary}",
    ]
    if run.elapsed_seconds is not None:
        lines.append(f"round {run.round:,} after {_duration(run.elapsed_seconds)}")
    if run.rounds_left:
        eta = f" ({_duration(run.seconds_left)})" if run.seconds_left else ""
        lines[-1] += f", about {run.rounds_left:,} more to go{eta}"
    if run.residual is not None:
        objective = "" if run.objective is None else f", objective {run.objective:.8g}"
        lines.append(f"residual {run.residual:.1e}, tolerance {run.tolerance:g}{objective}")
    roots = (agent for agent in run.agents if agent.root_seconds)
    lines += (
        f"{agent.name} has also computed for {_duration(agent.root_seconds)} as the root" for agent in roots
    )
    if relayed := {tuple(sorted((agent.name, other))) for agent in run.agents for other in agent.relayed}:
        lines.append(f"through the relay: {listing([' – '.join(pair) for pair in sorted(relayed)])}")
    lines += filter(None, [run.straggler.reason if run.straggler else None, run.advice])
    print(*map(printable, lines), "", sep="\n")
    print_table([_COLUMNS, *map(_row, run.agents)], left=2)


def _row(agent: "AgentStatus") -> list[str]:
    counts = ("-" if count is None else f"{count:,}" for count in (agent.rows, agent.left_out, agent.round))
    sent = "-" if agent.bytes_sent is None else f"{agent.bytes_sent / 1000:,.0f} kB"
    heard = "-" if agent.last_heard is None else _ago(agent.last_heard, time.time())
    own = agent.computing_seconds and agent.computing_seconds - (agent.root_seconds or 0.0)
    times = map(_duration, (own, agent.waiting_seconds))
    return [agent.name, "working" if agent.working else agent.state, *counts, *times, sent, heard]


def _ago(moment: float, now: float) -> str:
    return f"{_duration(max(0, now - moment))} ago"


def _duration(seconds: float | None) -> str:
    if seconds is None or not math.isfinite(seconds):
        return "-"
    if seconds < 120:
        return f"{seconds:.{2 if seconds < 1 else 1}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
