"""Who may look: anyone on this machine, or whoever has the token."""

import hashlib
import hmac
import os
import re
import secrets
from pathlib import Path

from dnadmm.address import Address
from dnadmm.errors import InputError
from dnadmm.files import read_text

_TOKEN = re.compile(r"[!-~]{1,512}")
_PORT = re.compile(r":\d{1,5}$")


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


def cookie_for(host: str, token: str) -> tuple[str, str]:
    """Its name and value. Browsers share a host's cookies among its ports, so the name has the port."""
    port = _PORT.search(host)
    name = f"dnadmm-{port[0][1:]}" if port else "dnadmm"
    return name, hmac.new(token.encode(), b"cookie", hashlib.sha256).hexdigest()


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
