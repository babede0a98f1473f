"""Encrypts a result for the analyst, so that the coordinator can keep it but cannot read it.

A sealed result has three parts:

    a byte for the format | a new P-256 public key | the result, under ChaCha20-Poly1305

The cipher's key is derived by HKDF from the study's id, and from the secret on which the new key and the
analyst's own agree (ECDH). Without TLS the analyst's key follows from the name, and keeps nothing secret.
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

_FORMAT = b"\x01"
_POINT_BYTES = 65  # of an uncompressed P-256 public key
_CIPHER_KEY_BYTES = 32
_SCALAR_BYTES = 31  # few enough that any value is below the order of P-256
_NONCE = bytes(12)  # no key is used twice


def seal(result: bytes, signed: Signed) -> bytes:
    """Encrypt a result for the analyst who signed the study."""
    if signed.certificate:
        theirs = x509.load_der_x509_certificate(signed.certificate).public_key()
    else:
        theirs = _key_of_name(signed.read().analyst).public_key()
    if not (isinstance(theirs, ec.EllipticCurvePublicKey) and isinstance(theirs.curve, ec.SECP256R1)):
        raise public_error("the analyst's key is not P-256")
    own = ec.generate_private_key(ec.SECP256R1())
    point = own.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
    return _FORMAT + point + _cipher(own, theirs, signed.id).encrypt(_NONCE, result, None)


def unseal(sealed: bytes, study_id: str, analyst: str, key: bytes | None) -> bytes:
    """Decrypt a result, or raise `InputError`. `key` is the analyst's own as PEM, or None without TLS."""
    if sealed[:1] != _FORMAT:
        raise InputError(f"the result of study {study_id} needs a newer dn-admm")
    own = load_pem_private_key(key, None) if key else _key_of_name(analyst)
    point = sealed[1 : 1 + _POINT_BYTES]
    body = sealed[1 + _POINT_BYTES :]
    with suppress(ValueError, InvalidTag):
        if isinstance(own, ec.EllipticCurvePrivateKey):
            theirs = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point)
            return _cipher(own, theirs, study_id).decrypt(_NONCE, body, None)
    raise InputError(
        f"the result of study {study_id} is damaged, or is sealed for another key: use the key that signed "
        "the study, or ask a site for its copy"
    )


def _cipher(
    own: ec.EllipticCurvePrivateKey, theirs: ec.EllipticCurvePublicKey, study_id: str
) -> ChaCha20Poly1305:
    """Make the cipher that the holders of the two keys share for this study."""
    secret = own.exchange(ec.ECDH(), theirs)
    derivation = HKDF(SHA256(), _CIPHER_KEY_BYTES, salt=None, info=f"dn-admm result {study_id}".encode())
    return ChaCha20Poly1305(derivation.derive(secret))


def _key_of_name(analyst: str) -> ec.EllipticCurvePrivateKey:
    """Derive the key that stands in for an analyst's without TLS. Anyone who knows the name can do so."""
    digest = hashlib.sha256(analyst.encode()).digest()
    return ec.derive_private_key(int.from_bytes(digest[:_SCALAR_BYTES]), ec.SECP256R1())
