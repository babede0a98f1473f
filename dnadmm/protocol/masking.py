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

_MOST_SHAKE_BYTES = 1000  # up to here, SHAKE gives the bytes sooner than a cipher can be set up
_KEY_BYTES = 32
_ZERO_NONCE = bytes(16)  # safe, since each key gives only one stream
_DIGEST_BYTES = 64
_SHA256 = SHA256()
_FLOAT = struct.Struct("<d")

X25519PrivateKey.generate()  # the first key loads OpenSSL: now, rather than while neighbours wait


def partners(roster: Sequence[str], name: str) -> set[str]:
    """Return the sites with which this one shares masks: the nearest to it when the roster is a ring.

    No fewer sites than `MAX_PARTNERS` can cut such a graph in two (Harary).
    """
    at = roster.index(name)
    reach = MAX_PARTNERS // 2
    return {roster[(at + step) % len(roster)] for step in range(-reach, reach + 1)} - {name}


def keyed_bytes(secret: bytes, label: bytes, size: int) -> bytes:
    """Derive `size` pseudorandom bytes from a secret and a label.

    They show whether the label has changed, but nobody without the secret can test a guess at it.
    """
    if size > _MOST_SHAKE_BYTES:
        key = keyed_bytes(secret, b"long " + _digest(label), _KEY_BYTES)
        return _key_stream(key, bytes(size))
    stream = Hash(SHAKE256(size))
    stream.update(len(secret).to_bytes(8) + secret + label)
    return stream.finalize()


class Masks:
    """This holds one site's keys and transcript for one epoch, and masks the site's terms with them.

    Send `key` in the roll call, and give everyone's keys to `agree`. Then `hide` each term, and `absorb` each
    result that comes down the tree.
    """

    def __init__(self, identity: Identity, study: Study, name: str, epoch: int) -> None:
        self._identity = identity
        self._name = name
        self._partners = partners(study.agents, name)
        self._context = _digest(["dn-admm masks 1", identity.run, study.fingerprint, epoch])
        self._transcript = self._context
        self._private_key = X25519PrivateKey.generate()
        self._shared_secrets: dict[str, bytes] = {}  # by partner

        public = self._private_key.public_key().public_bytes_raw()
        signature = certificate = b""
        if identity.signer:
            signature, certificate = identity.signer.sign(self._claim(name, public))
        self.key = MaskKey(name, public, signature, certificate)

    def agree(self, keys: Sequence[MaskKey]) -> None:
        """Agree a secret with each partner, from its key in the roll call."""
        by_name = {key.name: key for key in keys}
        for name in sorted(self._partners):
            key = by_name.get(name)
            if not key:
                raise Halt.blaming(name, "has no key for masks in the roll call")
            self._check_signature(key)
            try:
                public_key = X25519PublicKey.from_public_bytes(key.public)
                self._shared_secrets[name] = self._private_key.exchange(public_key)
            except ValueError:
                raise Halt.blaming(name, "has a key for masks that is not valid") from None

    def hide(self, own: Residues) -> Residues:
        """Mask a term. Of two partners, the one whose name sorts first adds the mask and the other subtracts.

        Call `absorb` between any two calls of this, or the same masks would be used twice.
        """
        assert len(self._shared_secrets) == len(self._partners) > 1
        zeros = bytes(own.size)
        return own.shifted(
            (1 if self._name < partner else -1, self._mask(partner, zeros))
            for partner in self._shared_secrets
        )

    def absorb(self, result: object) -> None:
        """Add a result that came down the tree to the transcript, which changes all later masks."""
        self._transcript = _digest((self._transcript, result))

    def noise(self, label: bytes, size: int) -> bytes:
        """Return `size` bytes that others cannot predict, and that are the same whenever the label is."""
        return keyed_bytes(self._identity.seed or self._identity.secret, b"noise " + label, size)

    def _check_signature(self, key: MaskKey) -> None:
        """Stop unless the key's owner signed it. Without TLS nothing is signed, so nothing is checked."""
        signer = self._identity.signer
        if not signer:
            return
        claim = self._claim(key.name, key.public)
        if objection := signer.objection(key.name, claim, key.signature, key.certificate):
            fault = "has a key for masks that it did not sign for this run and study"
            raise Halt.blaming(key.name, f"{fault}, as {self._name} finds: {objection}")

    def _mask(self, partner: str, zeros: bytes) -> bytes:
        """Return the mask shared with a partner at this point of the transcript. It is as long as `zeros`."""
        derivation = HKDF(_SHA256, _KEY_BYTES, salt=self._context, info=self._transcript)
        return _key_stream(derivation.derive(self._shared_secrets[partner]), zeros)

    def _claim(self, name: str, public: bytes) -> bytes:
        """Return what a site signs to say that this public key is its own in this run, study and epoch."""
        return b"dn-admm key for masks " + _digest((self._context, name, public))


def _key_stream(key: bytes, zeros: bytes) -> bytes:
    """Return the start of the key's ChaCha20 stream, which is what encrypting zeros gives."""
    return Cipher(ChaCha20(key, _ZERO_NONCE), mode=None).encryptor().update(zeros)


def _digest(value: object) -> bytes:
    parts: list[bytes] = []
    _serialise(value, parts)
    digest = Hash(BLAKE2b(_DIGEST_BYTES))
    digest.update(b"".join(parts))
    return digest.finalize()


def _serialise(value: Any, parts: list[bytes]) -> None:
    """Append bytes to `parts` that are the same for a value and its copy from the wire, and for no other."""
    if isinstance(value, int | float):
        parts += b"number ", _FLOAT.pack(value)
    elif isinstance(value, str):
        encoded = value.encode()
        parts += b"text %d " % len(encoded), encoded
    elif isinstance(value, bytes):
        parts += b"bytes %d " % len(value), value
    elif isinstance(value, tuple | list):
        parts.append(b"list %d " % len(value))
        for item in value:
            _serialise(item, parts)
    elif hasattr(value, "__dataclass_fields__"):
        parts.append(b"%s " % type(value).__name__.encode())
        for item in vars(value).values():
            _serialise(item, parts)
    elif value is None:
        parts.append(b"none ")
    else:
        array = np.asarray(value, "<f8")
        if array.ndim:
            parts += b"array %a " % (array.shape,), array.tobytes()
        else:
            _serialise(float(array), parts)
