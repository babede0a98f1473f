"""Who may look: anyone on this machine, or whoever has the token."""

import base64
import hmac
import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.base.files import read_text

_TOKEN = re.compile(r"[!-~]{1,512}")
_PORT = re.compile(r":\d{1,5}$")
_PROTO = re.compile(r'\bproto="?https', re.IGNORECASE)


def token_for(address: Address, file: Path | None) -> str | None:
    """None if the dashboard needs none."""
    if file is None:
        return None if address.is_loopback else _new_token()
    if not os.path.lexists(file):
        _create(file)
    token = read_text(file, "token file", 2**20).strip()
    if not _TOKEN.fullmatch(token):
        raise InputError(
            f"{file} should hold the dashboard's token: one word of up to 512 ASCII characters. "
            "Delete the file to have one made"
        )
    return token


def matches(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), secret.encode())


def has_cookie(cookies: Mapping[str, str], token: str) -> bool:
    name, value = _cookie(token)
    return matches(cookies.get(name, ""), value)


def set_cookie(token: str, secure: bool) -> str:
    """With no path, a browser keeps it to the page's own folder, wherever a proxy has put that.

    `SameSite=Strict` would lock out a reload of a link followed from another site.
    """
    return "=".join(_cookie(token)) + "; HttpOnly; SameSite=Lax" + "; Secure" * secure


def _cookie(token: str) -> tuple[str, str]:
    """Each token has its own name, since a host's ports share cookies. It is short, since they add up."""
    digest = base64.urlsafe_b64encode(hmac.digest(token.encode(), b"cookie", "sha256")).decode()
    return f"dnadmm-{digest[:6]}", digest[6:28]


def came_by_tls(headers: Mapping[str, str]) -> bool:
    """As the first proxy says, or else the page. A caller who lies only changes its own cookie."""
    forwarded = _PROTO.search(headers.get("Forwarded", "").partition(",")[0])
    return bool(forwarded) or headers.get("X-Forwarded-Proto", "").strip().lower().startswith("https")


def names_loopback(host: str) -> bool:
    """Of a Host header. A web site can point its own name at 127.0.0.1, but the header then has that name."""
    try:
        return Address.parse(host if _PORT.search(host) else f"{host}:80").is_loopback
    except InputError:
        return False


def _new_token() -> str:
    return secrets.token_hex(16)


def _create(file: Path) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as created:
            created.write(_new_token() + "\n")
    except OSError as error:
        raise InputError(f"cannot create the token file {file}: {str(error.strerror).lower()}") from None
