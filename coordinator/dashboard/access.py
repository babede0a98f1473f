"""This module decides who may see the dashboard: anyone on this machine, or whoever has the token."""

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
_FORWARDED_HTTPS = re.compile(r'\bproto="?https', re.IGNORECASE)
_MOST_TOKEN_FILE_BYTES = 2**20


def token_for(address: Address, file: Path | None) -> str | None:
    """Return the dashboard's token, or None if it needs none.

    A token file is created if it is absent. Without one, only an address beyond loopback gets a token.
    """
    if file is None:
        return None if address.is_loopback else _new_token()
    if not os.path.lexists(file):
        _create_token_file(file)
    token = read_text(file, "token file", _MOST_TOKEN_FILE_BYTES).strip()
    if not _TOKEN.fullmatch(token):
        raise InputError(
            f"{file} should hold the dashboard's token: one word of up to 512 ASCII characters. "
            "Delete the file to have one made"
        )
    return token


def matches(offered: str, secret: str) -> bool:
    """Compare in constant time, so that timing gives nothing of the secret away."""
    return hmac.compare_digest(offered.encode(errors="replace"), secret.encode())


def has_cookie(cookies: Mapping[str, str], token: str) -> bool:
    """Tell whether the cookies include the one that stands for this token."""
    name, value = _cookie(token)
    return matches(cookies.get(name, ""), value)


def set_cookie_header(token: str, secure: bool) -> str:
    """Return the `Set-Cookie` header that lets a browser in without the token from then on.

    It has no path, so a browser keeps it to the page's own folder, wherever a proxy has put that.
    `SameSite=Strict` would lock out a reload of a link followed from another site.
    """
    name, value = _cookie(token)
    header = f"{name}={value}; HttpOnly; SameSite=Lax"
    return f"{header}; Secure" if secure else header


def _cookie(token: str) -> tuple[str, str]:
    """Derive a cookie's name and value from the token.

    Each token has its own name, since a host's ports share cookies. Both are short, since cookies add up.
    """
    digest = base64.urlsafe_b64encode(hmac.digest(token.encode(), b"cookie", "sha256")).decode()
    return f"dnadmm-{digest[:6]}", digest[6:28]


def came_by_tls(headers: Mapping[str, str]) -> bool:
    """Tell whether the browser used HTTPS, as the first proxy says, or else the page itself.

    These headers can be forged, but a caller who lies only changes its own cookie.
    """
    first_proxy = headers.get("Forwarded", "").partition(",")[0]
    if _FORWARDED_HTTPS.search(first_proxy):
        return True
    return headers.get("X-Forwarded-Proto", "").strip().lower().startswith("https")


def names_loopback(host: str) -> bool:
    """Tell whether a `Host` header names this machine's loopback.

    A hostile web site can point its own name at 127.0.0.1, but the header then has that name.
    """
    try:
        return Address.parse(host if _PORT.search(host) else f"{host}:80").is_loopback
    except InputError:
        return False


def _new_token() -> str:
    return secrets.token_hex(16)


def _create_token_file(file: Path) -> None:
    """Write a new token to a file that only its owner can read."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as created:
            created.write(_new_token() + "\n")
    except OSError as error:
        raise InputError(f"cannot create the token file {file}: {str(error.strerror).lower()}") from None
