"""Signatures by a member's own key, which any other member can check against the study's CA and its pins.

Each kind of message begins with words of its own, so that no signature serves as one of another kind.
"""

from collections.abc import Mapping

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key

from dnadmm.base.errors import InputError
from dnadmm.base.names import abridged
from dnadmm.net.tls import pem
from dnadmm.net.tls.bundle import KEY_FILE, Bundle, authority


class Verifier:
    """A verifier checks other members' signatures against the study's CA and any pinned keys."""

    def __init__(self, bundle: Bundle, pins: Mapping[str, str] | None = None) -> None:
        """`pins` has the fingerprints of members' keys. For any other member, the CA's word is enough."""
        self._ca = x509.load_pem_x509_certificate(bundle.ca)
        self._pins = pins or {}

    def objection(self, name: str, message: bytes, signature: bytes, certificate: bytes) -> str:
        """Say why this is not the signature of the member `name`, or return "" if it is.

        `certificate` is the signer's, as DER. Whatever the arguments hold, the reason is short and printable.
        """
        try:
            theirs = x509.load_der_x509_certificate(certificate)
            key = theirs.public_key()
        except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
            return "the certificate cannot be read" if certificate else "there is no certificate"
        if not pem.is_signed_by(theirs, self._ca):
            return "the certificate is not from this study's CA"
        if pem.dns_names(theirs) != [authority(name)]:
            owner = pem.member_name(theirs)
            whose = abridged(owner) if owner and owner != name else "no member"
            return f"the certificate is that of {whose}, not of {abridged(name)}"
        if problem := pem.validity_problem(theirs):
            return f"the certificate {problem}"
        pin = self._pins.get(name)
        if pin and pem.fingerprint(theirs) != pin:
            return f"the key is not the one that is pinned for {abridged(name)}"
        if not isinstance(key, ec.EllipticCurvePublicKey):
            return "the key is not an elliptic-curve key"
        try:
            key.verify(signature, message, ec.ECDSA(SHA256()))
        except (ValueError, InvalidSignature, UnsupportedAlgorithm):
            return "the signature does not match the text"
        return ""


class BundleSigner(Verifier):
    """This signs with the key in a member's bundle, and verifies other members' signatures too."""

    def __init__(self, bundle: Bundle, pins: Mapping[str, str] | None = None) -> None:
        super().__init__(bundle, pins)
        key = load_pem_private_key(bundle.key, None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise InputError(
                f"signing takes an elliptic-curve key, which {bundle.folder / KEY_FILE} is not: "
                "make one with `dnadmm certs request`",
                public="its TLS key cannot sign",
            )
        self._key = key
        self._certificate = x509.load_pem_x509_certificate(bundle.certificate).public_bytes(Encoding.DER)

    def sign(self, message: bytes) -> tuple[bytes, bytes]:
        """Return the signature, and the DER certificate to check it by."""
        return self._key.sign(message, ec.ECDSA(SHA256())), self._certificate
