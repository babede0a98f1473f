"""Signatures by a member's own key, which any other member can check against the study's CA."""

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key

from dnadmm.errors import InputError
from dnadmm.tls import pem
from dnadmm.tls.bundle import KEY_FILE, Bundle, authority


class BundleSigner:
    def __init__(self, bundle: Bundle) -> None:
        key = load_pem_private_key(bundle.key, None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise InputError(
                f"a masked run signs with an elliptic-curve key, which {bundle.folder / KEY_FILE} is not: "
                "make one with `dnadmm certs request`",
                public="its TLS key cannot sign for a masked run",
            )
        self._key, self._ca = key, x509.load_pem_x509_certificate(bundle.ca)
        self._certificate = x509.load_pem_x509_certificate(bundle.certificate).public_bytes(Encoding.DER)

    def sign(self, message: bytes) -> tuple[bytes, bytes]:
        return self._key.sign(message, ec.ECDSA(SHA256())), self._certificate

    def verifies(self, name: str, message: bytes, signature: bytes, certificate: bytes) -> bool:
        try:
            theirs = x509.load_der_x509_certificate(certificate)
            if not isinstance(key := theirs.public_key(), ec.EllipticCurvePublicKey):
                return False
            key.verify(signature, message, ec.ECDSA(SHA256()))
        except (ValueError, InvalidSignature, UnsupportedAlgorithm, x509.InvalidVersion):
            return False
        is_theirs = pem.dns_names(theirs) == [authority(name)]
        return is_theirs and pem.is_signed_by(theirs, self._ca) and not pem.lapse(theirs)
