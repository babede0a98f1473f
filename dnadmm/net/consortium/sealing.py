"""A result on its way to the analyst, which the coordinator keeps but cannot read.

    a byte for the format | a new P-256 public key | the result, under ChaCha20-Poly1305

The cipher's key is HKDF of what the new key and the analyst's own agree on, and of the study's id. Without
TLS the analyst's key follows from the name, and keeps nothing secret.
"""

import hashlib
from contextlib import suppress

from cryptography import x509
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat, load_pem_private_key

from dnadmm.base.errors import InputError, public_error
from dnadmm.net.consortium.submission import Signed

_FORMAT, _POINT_BYTES = b"\x01", 65
_NONCE = bytes(12)  # no key is used twice


def seal(result: bytes, signed: Signed) -> bytes:
    """For whoever signed the study."""
    certificate = signed.certificate and x509.load_der_x509_certificate(signed.certificate)
    theirs = (certificate or _key_of_name(signed.read().analyst)).public_key()
    if not (isinstance(theirs, ec.EllipticCurvePublicKey) and isinstance(theirs.curve, ec.SECP256R1)):
        raise public_error("the analyst's key is not P-256")
    own = ec.generate_private_key(ec.SECP256R1())
    point = own.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
    return _FORMAT + point + _cipher(own, theirs, signed.id).encrypt(_NONCE, result, None)


def unseal(sealed: bytes, study_id: str, analyst: str, key: bytes | None) -> bytes:
    """`key` is the analyst's own, as PEM."""
    if sealed[:1] != _FORMAT:
        raise InputError(f"the result of study {study_id} needs a newer dn-admm")
    own = load_pem_private_key(key, None) if key else _key_of_name(analyst)
    point, body = sealed[1 : 1 + _POINT_BYTES], sealed[1 + _POINT_BYTES :]
    with suppress(ValueError, InvalidTag):
        if isinstance(own, ec.EllipticCurvePrivateKey):
            theirs = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point)
            return _cipher(own, theirs, study_id).decrypt(_NONCE, body, None)
    raise InputError(
        f"the result of study {study_id} is damaged, or is sealed for another key: use the key that signed "
        "the study, or ask a site for its copy"
    )


def _cipher(
    own: ec.EllipticCurvePrivateKey, theirs: ec.EllipticCurvePublicKey, study: str
) -> ChaCha20Poly1305:
    secret = own.exchange(ec.ECDH(), theirs)
    return ChaCha20Poly1305(HKDF(SHA256(), 32, None, f"dn-admm result {study}".encode()).derive(secret))


def _key_of_name(analyst: str) -> ec.EllipticCurvePrivateKey:
    return ec.derive_private_key(
        int.from_bytes(hashlib.sha256(analyst.encode()).digest()[:31]), ec.SECP256R1()
    )
