"""How a dialled agent shows which key it holds, since gRPC does not show a caller the server's certificate.

The answer signs the caller's challenge together with the key that the caller used in the TLS handshake.
Someone in the middle has to call with a key of their own, so what they get is of no use to pass on, even if
they hold the CA. A caller asks only if it pins the key.
"""

import json
import secrets
from contextlib import suppress
from dataclasses import replace

from dnadmm.base.errors import InputError
from dnadmm.net.tls.bundle import peer_fingerprint
from dnadmm.net.wire.messages import Hello
from dnadmm.net.wire.transport import Context, Transport

_CHALLENGE_BYTES = 16


def with_challenge(transport: Transport, own: Hello) -> Hello:
    """Add a random challenge to a caller's Hello, if the caller pins the recipient's key."""
    if not transport.pins.get(own.recipient):
        return own
    return replace(own, challenge=secrets.token_bytes(_CHALLENGE_BYTES))


def with_proof(transport: Transport, context: Context, run: str, asked: Hello, own: Hello) -> Hello:
    """Add a signature to this agent's `own` Hello, if the caller's Hello, `asked`, has a challenge."""
    if transport.bundle and len(asked.challenge) == _CHALLENGE_BYTES:
        from dnadmm.net.tls.signing import BundleSigner

        with suppress(InputError):  # a key that cannot sign proves nothing, and the caller says so
            claim = _claim(run, asked, peer_fingerprint(context))
            signature, certificate = BundleSigner(transport.bundle).sign(claim)
            return replace(own, signature=signature, certificate=certificate)
    return own


def objection(transport: Transport, run: str, asked: Hello, answer: Hello) -> str:
    """Say why the answer does not prove the pinned key, or return "" if it does or none was asked for."""
    if not (transport.bundle and asked.challenge):
        return ""
    if not answer.signature:
        return "it signed nothing, as happens with an earlier release"
    from dnadmm.net.tls.signing import Verifier

    verifier = Verifier(transport.bundle, transport.pins)
    claim = _claim(run, asked, transport.bundle.fingerprint)
    return verifier.objection(asked.recipient, claim, answer.signature, answer.certificate)


def _claim(run: str, asked: Hello, callers_key: str) -> bytes:
    """Return the bytes that the dialled agent signs. `callers_key` is a fingerprint."""
    parts = [run, asked.sender, asked.recipient, asked.challenge.hex(), callers_key]
    return b"dn-admm answer to a link 1 " + json.dumps(parts).encode()
