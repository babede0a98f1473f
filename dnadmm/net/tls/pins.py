"""Keys that a site knows by their fingerprints, so that it need not take the CA's word for who holds a name.

A fingerprint is of the public key rather than of the certificate, so it survives a renewal.
"""

import hashlib
import re
from collections.abc import Iterable

from dnadmm.base.errors import InputError
from dnadmm.base.names import abridged
from dnadmm.study import check_agent_name

_FINGERPRINT = re.compile(r"sha256([0-9a-f]{64})")


def fingerprint(public_key: bytes) -> str:
    """Return the fingerprint of a public key, which is given as a SubjectPublicKeyInfo in DER."""
    return f"sha256:{hashlib.sha256(public_key).hexdigest()}"


def parse(entries: Iterable[str]) -> dict[str, str]:
    """Map each name to its fingerprint, given entries such as `south` or `south sha256:ab12…`.

    A name that comes alone gets "". A bad entry raises `ValueError`.
    """
    pins: dict[str, str] = {}
    for entry in entries:
        name, *words = entry.split() or [""]
        if "sha256:" in name.lower():
            raise ValueError(f'{abridged(entry)} should be a name, a space and a key, as in "south sha256:…"')
        try:
            check_agent_name(name)
        except InputError as error:
            raise ValueError(error) from None
        if name in pins:
            raise ValueError(f"{name!r} is listed twice: keep one entry")
        pins[name] = _normalised_fingerprint(name, " ".join(words)) if words else ""
    return pins


def _normalised_fingerprint(name: str, given: str) -> str:
    """Return the fingerprint as `fingerprint` writes it, whatever its case, spaces and colons."""
    match = _FINGERPRINT.fullmatch(re.sub("[ :]", "", given.lower()))
    if not match:
        raise ValueError(
            f"{abridged(given)} after {name!r} is not a key's fingerprint, which is sha256: and 64 "
            f"hexadecimal digits: paste the whole line that `dnadmm certs fingerprint` prints for {name}"
        )
    return f"sha256:{match[1]}"
