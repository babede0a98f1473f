"""The `dnadmm status` command fetches `/api/status` from a dashboard. `status_text` prints it."""

import json
import logging
from pathlib import Path
from typing import Annotated, Any, TypeVar
from urllib.parse import parse_qs, urlsplit

import typer

from dnadmm.base.ending import Exit
from dnadmm.base.errors import InputError
from dnadmm_cli.service_options import option

_TIMEOUT_SECONDS = 10.0
_MAX_BODY_BYTES = 64 * 2**20
_MAX_TOKEN_FILE_BYTES = 2**20
_KNOWN_FORMAT = 1

_Status = TypeVar("_Status")


class _NoAnswer(Exception):
    """No dashboard gave a usable answer. The message is printed after the address, as in "is not a …"."""


def status(
    url: Annotated[str, typer.Argument(metavar="URL", help="The dashboard's address, as it was printed.")],
    token_file: Annotated[
        Path | None, option("token-file", "FILE", "The dashboard's token, if the URL lacks it.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print /api/status as it is.")] = False,
) -> None:
    """Show how a run or a consortium is going. Exits with 0 if its dashboard answers, and otherwise 4."""
    from dnadmm.base.files import read_text

    base, token = _split_url(url)
    if token_file and not token:
        token = read_text(token_file, "token file", _MAX_TOKEN_FILE_BYTES).strip()
    try:
        body = _fetch(base, token)
        document = _parse_json(body)
        if as_json:
            print(json.dumps(document, indent=2))
        else:
            _print_status(document, body)
    except _NoAnswer as trouble:
        logging.getLogger("dnadmm").error("%s %s", base, trouble)
        raise typer.Exit(Exit.PEER_FAILURE) from None


def _split_url(url: str) -> tuple[str, str]:
    """Return the dashboard's root URL, and the token in its query, which is empty if there is none."""
    bad_url = InputError("URL should be the dashboard's address, such as http://127.0.0.1:8000/ or HOST:PORT")
    try:
        parts = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or parts.username:
            raise bad_url
    except ValueError:
        raise bad_url from None
    path = parts.path.rstrip("/").removesuffix("/api/status")
    token = parse_qs(parts.query).get("token", [""])[0]
    return f"{parts.scheme}://{parts.netloc}{path}/", token


def _fetch(base: str, token: str) -> bytes:
    """Return the body of the dashboard's `/api/status`.

    The system's proxy is used except on loopback. The token is not passed on if the server redirects.
    """
    from http.client import HTTPException
    from urllib import error, request

    from dnadmm.base.address import Address

    if not (token.isascii() and token.isprintable()):
        raise InputError("the token should be one word of ASCII characters")
    is_local = Address(urlsplit(base).hostname or "", 0).is_loopback
    opener = request.build_opener(request.ProxyHandler({} if is_local else None))
    status_request = request.Request(f"{base}api/status")
    if token:
        status_request.add_unredirected_header("Authorization", f"Bearer {token}")
    try:
        with opener.open(status_request, timeout=_TIMEOUT_SECONDS) as response:
            return bytes(response.read(_MAX_BODY_BYTES))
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


def _parse_json(body: bytes) -> Any:
    """Parse the body, and check that it is a dashboard's status in a format that this release knows."""
    try:
        document = json.loads(body)
        version = document["format"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise _NoAnswer("is not a dn-admm dashboard") from None
    if "studies" not in document and "agents" not in document:
        raise _NoAnswer("is not a dn-admm dashboard")
    if version != _KNOWN_FORMAT:
        raise _NoAnswer(f"answers in format {version}, which needs a newer dn-admm")
    return document


def _parse_as(kind: type[_Status], body: bytes) -> _Status:
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(kind).validate_json(body)
    except ValidationError:
        raise _NoAnswer("is not a dn-admm dashboard") from None


def _print_status(document: Any, body: bytes) -> None:
    """Tell from the keys of `document` which kind of status `body` holds, and print it."""
    from coordinator.dashboard.consortium import ConsortiumStatus
    from coordinator.dashboard.status import RunStatus
    from coordinator.dashboard.study import StandingRunStatus
    from dnadmm_cli import status_text

    if "studies" in document:
        status_text.print_consortium(_parse_as(ConsortiumStatus, body))
    elif "entry" in document:
        status_text.print_standing_run(_parse_as(StandingRunStatus, body))
    else:
        status_text.print_run(_parse_as(RunStatus, body))
