"""Pairwise masks: each site adds one for each partner, and the partner subtracts the same.

    key pair    X25519, new in each epoch, and signed together with the run, the study and the epoch
    transcript  BLAKE2b of all that has come down the tree in the epoch, from the roll call on
    mask        the ChaCha20 stream of the key HKDF(the pair's shared secret, info = transcript)

Every sum ends by adding to the transcript, so a key masks one term only. Sites that were told different
things have different masks, which do not cancel. `tls/signing.py` signs. This has had no outside audit.
"""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256, SHAKE256, BLAKE2b, Hash
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from dnadmm.base.ending import Halt
from dnadmm.base.limits import MAX_PARTNERS
from dnadmm.protocol.identity import Identity, MaskKey
from dnadmm.protocol.residues import Residues
from dnadmm.study import Study

_SHORT = 1000  # bytes, which SHAKE gives sooner than a cipher can be set up
_SHA256, _FLOAT = SHA256(), struct.Struct("<d")

X25519PrivateKey.generate()  # the first key loads OpenSSL: now, rather than while neighbours wait


def partners(roster: Sequence[str], name: str) -> set[str]:
    """The nearest on a ring. No fewer sites than `MAX_PARTNERS` can cut such a graph in two (Harary)."""
    at, reach = roster.index(name), MAX_PARTNERS // 2
    return {roster[(at + step) % len(roster)] for step in range(-reach, reach + 1)} - {name}


def keyed(secret: bytes, label: bytes, size: int) -> bytes:
    """Bytes that show whether the label has changed, but let nobody test a guess at it."""
    if size > _SHORT:
        return _stream(keyed(secret, b"long " + _digest(label), 32), bytes(size))
    stream = Hash(SHAKE256(size))
    stream.update(len(secret).to_bytes(8) + secret + label)
    return stream.finalize()


class Masks:
    """One site's, for one epoch."""

    def __init__(self, identity: Identity, study: Study, name: str, epoch: int) -> None:
        self._identity, self._name, self._partners = identity, name, partners(study.agents, name)
        self._context = _digest(["dn-admm masks 1", identity.run, study.fingerprint, epoch])
        self._private, self._transcript = X25519PrivateKey.generate(), self._context
        self._secrets: dict[str, bytes] = {}
        public = self._private.public_key().public_bytes_raw()
        proof = identity.signer.sign(self._claim(name, public)) if identity.signer else (b"", b"")
        self.key = MaskKey(name, public, *proof)

    def agree(self, keys: Sequence[MaskKey]) -> None:
        """Take the partners' keys from the roll call. Without TLS nothing is signed, and none is checked."""
        by_name, signer = {key.name: key for key in keys}, self._identity.signer
        for name in sorted(self._partners):
            if not (key := by_name.get(name)):
                raise Halt.blaming(name, "has no key for masks in the roll call")
            claim = self._claim(name, key.public)
            if signer and (why := signer.objection(name, claim, key.signature, key.certificate)):
                fault = "has a key for masks that it did not sign for this run and study"
                raise Halt.blaming(name, f"{fault}, as {self._name} finds: {why}")
            try:
                self._secrets[name] = self._private.exchange(X25519PublicKey.from_public_bytes(key.public))
            except ValueError:
                raise Halt.blaming(name, "has a key for masks that is not valid") from None

    def hide(self, own: Residues) -> Residues:
        """Call `absorb` between any two of these."""
        assert len(self._secrets) == len(self._partners) > 1
        zeros = bytes(own.size)
        return own.shifted(
            (1 if self._name < name else -1, self._mask(name, zeros)) for name in self._secrets
        )

    def absorb(self, result: object) -> None:
        self._transcript = _digest((self._transcript, result))

    def noise(self, label: bytes, size: int) -> bytes:
        return keyed(self._identity.seed or self._identity.secret, b"noise " + label, size)

    def _mask(self, partner: str, zeros: bytes) -> bytes:
        key = HKDF(_SHA256, 32, self._context, self._transcript).derive(self._secrets[partner])
        return _stream(key, zeros)

    def _claim(self, name: str, public: bytes) -> bytes:
        return b"dn-admm key for masks " + _digest((self._context, name, public))


def _stream(key: bytes, zeros: bytes) -> bytes:
    return Cipher(ChaCha20(key, bytes(16)), None).encryptor().update(zeros)


def _digest(value: object) -> bytes:
    digest, parts = Hash(BLAKE2b(64)), list[bytes]()
    _spell(value, parts)
    digest.update(b"".join(parts))
    return digest.finalize()


def _spell(value: Any, parts: list[bytes]) -> None:
    """The same for a value and for its copy from the wire, and for nothing else."""
    if isinstance(value, int | float):
        parts += b"number ", _FLOAT.pack(value)
    elif isinstance(value, str):
        parts += b"text %d " % len(data := value.encode()), data
    elif isinstance(value, bytes):
        parts += b"bytes %d " % len(value), value
    elif isinstance(value, tuple | list):
        parts.append(b"list %d " % len(value))
        for item in value:
            _spell(item, parts)
    elif hasattr(value, "__dataclass_fields__"):
        parts.append(b"%s " % type(value).__name__.encode())
        for item in vars(value).values():
            _spell(item, parts)
    elif value is None:
        parts.append(b"none ")
    elif (array := np.asarray(value, "<f8")).ndim:
        parts += b"array %a " % (array.shape,), array.tobytes()
    else:
        _spell(float(array), parts)
