"""A deployment's secrets: the CA, a bundle for each service and analyst, and the dashboard's token."""

import logging
import os
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from dnadmm.base.files import read_text
from dnadmm.net.tls import issuing, pem
from dnadmm.net.tls.bundle import CERTIFICATE_FILE, COORDINATOR, Bundle, analyst
from dnadmm_cli.deploy.services import TOKEN_FILE, Service, label

_DAYS = 365
_RENEW_WITHIN = timedelta(days=30)

log = logging.getLogger("dnadmm")


def analyst_folder(name: str) -> str:
    return f"analyst-{label(name)}"


def provide(folder: Path, services: Sequence[Service], analysts: Sequence[str] = ()) -> str:
    """Makes what is missing, renews what is about to expire, and returns the token. Keys stay as they are."""
    issuing.create(folder, [], _DAYS)
    bundles = {service.member: folder / service.host for service in services}
    bundles |= {analyst(name): folder / analyst_folder(name) for name in analysts}
    for member, bundle in bundles.items():
        if _wants_certificate(bundle / CERTIFICATE_FILE):
            request = issuing.request(bundle, member)
            issuing.sign(folder, request, member, bundle, _DAYS)
            request.unlink()
        Bundle.load(bundle, member)
    return _token(folder / COORDINATOR / TOKEN_FILE)


def _wants_certificate(path: Path) -> bool:
    if not path.exists():
        return True
    _, certificate = pem.read_certificate(path, "remove it, and a new one will be made")
    if expiring := certificate.not_valid_after_utc < datetime.now(UTC) + _RENEW_WITHIN:
        log.info("renewing %s", path)
    return expiring


def _token(path: Path) -> str:
    if not path.exists():
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(secrets.token_urlsafe(24) + "\n")
    return read_text(path, "token file", 2**20).strip()
