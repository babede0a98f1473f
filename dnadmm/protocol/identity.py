"""Who a site is in a masked run, and what it shows to prove that."""

import secrets
from dataclasses import dataclass, field
from typing import Protocol


class Signer(Protocol):
    def sign(self, message: bytes) -> tuple[bytes, bytes]:
        """Return the signature, and the certificate to check it by."""

    def objection(self, name: str, message: bytes, signature: bytes, certificate: bytes) -> str:
        """Say why this is not that member's signature of the message, or return "" if it is."""


@dataclass(frozen=True)
class Identity:
    """An identity holds what a site needs to sign its key for masks, and to draw the noise in its sums."""

    run: str = ""
    secret: bytes = field(default_factory=secrets.token_bytes, repr=False)  # the same after a restart
    signer: Signer | None = None  # None without TLS
    seed: bytes | None = None  # stands in for the secret in the noise of sums, so that a simulation repeats


@dataclass(frozen=True)
class MaskKey:
    """This is a site's public key for agreeing on masks in one epoch. Without TLS it is not signed."""

    name: str
    public: bytes
    signature: bytes
    certificate: bytes
