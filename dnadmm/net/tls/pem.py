"""Reading certificates and keys, and the facts about them that decide whether a handshake can succeed."""

import json
import re
import textwrap
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat, load_pem_private_key

from dnadmm.base.errors import InputError
from dnadmm.net.tls import pins

T = TypeVar("T")

# The field of the subject that holds a member's name. A common name has 64 bytes, too few for 63 letters
# outside ASCII.
MEMBER_NAME = x509.NameOID.USER_ID

_BLOCK = re.compile(r"-----BEGIN\s+([A-Z0-9\s]{1,40})-----([^-]*)-----END")
_NOT_BASE64 = re.compile(r"[\s\u200b\ufeff>]")  # mail programs quote lines with ">"
_LINE_LENGTH = 64
_MAX_BYTES = 2**20


def read_certificate(path: Path, cure: str) -> tuple[bytes, x509.Certificate]:
    return _read(path, x509.load_pem_x509_certificate, "a PEM certificate", cure)


def read_key(path: Path, cure: str) -> tuple[bytes, PrivateKeyTypes]:
    return _read(
        path, lambda text: load_pem_private_key(text, None), "a PEM private key without a password", cure
    )


def read_request(path: Path, cure: str) -> tuple[bytes, x509.CertificateSigningRequest]:
    return _read(path, x509.load_pem_x509_csr, "a PEM certificate request", cure)


def _read(path: Path, parse: Callable[[bytes], T], kind: str, cure: str) -> tuple[bytes, T]:
    """Return a file's normalised PEM and what `parse` makes of it.

    A failure raises `InputError`, in which `kind` says what the file should be, and `cure` what to do.
    """
    try:
        with path.open("rb") as file:
            text = _normalised(file.read(_MAX_BYTES))
    except FileNotFoundError:
        raise InputError(f"{path} is missing: {cure}") from None
    except OSError as error:
        raise InputError(
            f"cannot read {path} ({error.strerror}): check the path, and that this user may read the file"
        ) from None
    try:
        return text, parse(text)
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise InputError(f"{path} is not {kind}: {cure}") from None


def _normalised(data: bytes) -> bytes:
    """Rewrite a file's PEM blocks as gRPC insists on having them, however an editor or a mailer left them."""
    text = data.decode(json.detect_encoding(data), errors="ignore")
    lines = []
    for label, body in _BLOCK.findall(text):
        kind = " ".join(label.split())
        lines.append(f"-----BEGIN {kind}-----")
        lines += textwrap.wrap(_NOT_BASE64.sub("", body), _LINE_LENGTH)
        lines.append(f"-----END {kind}-----")
    return "".join(f"{line}\n" for line in lines).encode()


def member_name(document: x509.Certificate | x509.CertificateSigningRequest) -> str | None:
    """Return the member's name as the subject spells it, or None unless there is exactly one.

    It is for people to read: peers check the DNS name instead.
    """
    try:
        names = document.subject.get_attributes_for_oid(MEMBER_NAME)
    except ValueError:
        return None
    return str(names[0].value) if len(names) == 1 else None


def dns_names(certificate: x509.Certificate) -> list[str]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except (ValueError, x509.ExtensionNotFound, x509.DuplicateExtension):
        return []
    return names.value.get_values_for_type(x509.DNSName)


def fingerprint(certificate: x509.Certificate) -> str:
    key = certificate.public_key()
    return pins.fingerprint(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))


def is_signed_by(certificate: x509.Certificate, ca: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(ca)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def date(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"


def validity_problem(certificate: x509.Certificate, now: datetime | None = None) -> str | None:
    """Say that the certificate has expired or is not yet valid, or return None if it is valid now.

    The words are the predicate of a sentence, such as "expired on …".
    """
    now = now or datetime.now(UTC)
    clock = f"(this machine's clock says {date(now)})"
    if now > certificate.not_valid_after_utc:
        return f"expired on {date(certificate.not_valid_after_utc)} {clock}"
    if now < certificate.not_valid_before_utc:
        return f"is not valid until {date(certificate.not_valid_before_utc)} {clock}"
    return None
