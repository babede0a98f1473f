"""Make a deployment's secrets: the CA, a bundle for each service and analyst, and the dashboard's token."""

import logging
import os
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from dnadmm.base.files import read_text
from dnadmm.net.tls import issuing, pem
from dnadmm.net.tls.bundle import CERTIFICATE_FILE, COORDINATOR, Bundle, analyst
from dnadmm_cli.deploy.services import TOKEN_FILE, Service, dns_label

_VALID_DAYS = 365
_RENEW_WITHIN = timedelta(days=30)
_MAX_TOKEN_FILE_BYTES = 2**20

log = logging.getLogger("dnadmm")


def analyst_folder(name: str) -> str:
    return f"analyst-{dns_label(name)}"


def ensure_secrets(folder: Path, services: Sequence[Service], analysts: Sequence[str] = ()) -> str:
    """Make the secrets that are missing, and return the dashboard's token.

    A certificate that is about to expire is renewed. An existing key is never replaced.
    """
    issuing.create(folder, [], _VALID_DAYS)
    bundles = {service.member: folder / service.host for service in services}
    bundles |= {analyst(name): folder / analyst_folder(name) for name in analysts}
    for member, bundle in bundles.items():
        if _needs_certificate(bundle / CERTIFICATE_FILE):
            request = issuing.request(bundle, member)
            issuing.sign(folder, request, member, bundle, _VALID_DAYS)
            request.unlink()
        Bundle.load(bundle, member)  # a bundle that cannot be used fails here, and not in a container
    return _read_or_make_token(folder / COORDINATOR / TOKEN_FILE)


def _needs_certificate(path: Path) -> bool:
    """Return whether the certificate at `path` is missing or about to expire."""
    if not path.exists():
        return True
    _, certificate = pem.read_certificate(path, "remove it, and a new one will be made")
    expiring = certificate.not_valid_after_utc < datetime.now(UTC) + _RENEW_WITHIN
    if expiring:
        log.info("renewing %s", path)
    return expiring


def _read_or_make_token(path: Path) -> str:
    """Return the token in `path`. If there is no such file, first make one that only its owner can read."""
    if not path.exists():
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(secrets.token_urlsafe(24) + "\n")
    return read_text(path, "token file", _MAX_TOKEN_FILE_BYTES).strip()
