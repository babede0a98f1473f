"""Who a site is in a masked run, and what it shows to prove that."""

import secrets
from dataclasses import dataclass, field
from typing import Protocol


class Signer(Protocol):
    def sign(self, message: bytes) -> tuple[bytes, bytes]:
        """The signature, and the certificate to check it by."""

    def objection(self, name: str, message: bytes, signature: bytes, certificate: bytes) -> str:
        """Why this is not that member's signature of the message. Empty if it is."""


@dataclass(frozen=True)
class Identity:
    run: str = ""
    secret: bytes = field(default_factory=secrets.token_bytes, repr=False)  # the same after a restart
    signer: Signer | None = None  # None without TLS
    seed: bytes | None = None  # stands in for the secret in the noise of sums, so that a simulation repeats


@dataclass(frozen=True)
class MaskKey:
    name: str
    public: bytes
    signature: bytes
    certificate: bytes
