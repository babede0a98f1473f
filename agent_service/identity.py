"""What a site signs with in a masked run, and the secret by which it knows its own rows after a restart."""

import os
import secrets
from importlib import import_module
from pathlib import Path

from agent_service.settings import AgentSettings
from dnadmm.base.files import sync_folder, writing
from dnadmm.protocol.identity import Identity

_HEADING = b"dnadmm secret 1\n"
_SECRET_BYTES = 32
_MAX_FILE_BYTES = 1024


def load_identity(settings: AgentSettings) -> Identity:
    """Return the site's identity for masked runs.

    With TLS the secret is the site's key, so that it outlives even the loss of the state folder. Without TLS
    it is kept in that folder, if there is one.
    """
    import_module("dnadmm.protocol.masked_summing")  # now, rather than while neighbours wait
    if bundle := settings.transport.bundle:
        from dnadmm.net.tls.signing import BundleSigner

        return Identity(secret=bundle.key, signer=BundleSigner(bundle, settings.transport.pins))
    if settings.state:
        return Identity(secret=_stored_secret(settings.state / "secret.bin"))
    return Identity()


def _stored_secret(path: Path) -> bytes:
    """Read the secret from its file, after making one if the file has none.

    A secret is on the disk before it is used. So one that a full disk cut short was never used, and is
    replaced.
    """
    with writing(path), open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        if file.tell() < len(_HEADING) + _SECRET_BYTES:
            file.truncate(0)
            file.write(_HEADING + secrets.token_bytes(_SECRET_BYTES))
            file.flush()
        os.fsync(file.fileno())
        sync_folder(path.parent)
        file.seek(0)
        return file.read(_MAX_FILE_BYTES)
