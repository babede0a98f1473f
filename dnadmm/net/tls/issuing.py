"""Making a study's CA, and its members' keys and certificates. No key is ever overwritten."""

import os
import secrets
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID

from dnadmm.base.errors import InputError
from dnadmm.base.files import NO_ROOM, make_folder, write_atomically
from dnadmm.net.tls import pem
from dnadmm.net.tls.bundle import (
    CA_FILE,
    CERTIFICATE_FILE,
    COORDINATOR,
    KEY_FILE,
    RELAY,
    RELAY_FOLDER,
    Bundle,
    analyst,
    authority,
    is_analyst,
    plain_name,
)
from dnadmm.study import check_agent_name

CA_FOLDER = "ca"
CA_KEY_FILE = "ca-key.pem"
REQUEST_FILE = "request.pem"
MAX_DAYS = 3650

# Twice the longest certificate, so that renewals do not need a new CA at every site.
_CA_LIFE = timedelta(days=2 * MAX_DAYS)
_CLOCK_SKEW = timedelta(hours=1)


def create(
    folder: Path,
    agents: Sequence[str],
    days: int,
    *,
    relay: bool = False,
    analysts: Sequence[str] = (),
    now: datetime | None = None,
) -> list[Path]:
    """Make the CA unless there is one, and a bundle for each member without one.

    Return the folders of the new bundles.
    """
    now = now or datetime.now(UTC)
    _check_days(days)
    service_folders = {COORDINATOR: COORDINATOR}
    if relay:
        service_folders[RELAY] = RELAY_FOLDER
    with _reporting_disk_errors(folder):
        _check_folder_names(folder, list(service_folders.values()), [*agents, *analysts])
        folder_of = {name: folder / subfolder for name, subfolder in service_folders.items()}
        folder_of |= {name: folder / name for name in agents}
        folder_of |= {analyst(name): folder / name for name in analysts}
        without_bundle = [name for name in folder_of if not _has_bundle(folder_of[name], name)]
        if not any((folder / CA_FOLDER / file).exists() for file in (CA_FILE, CA_KEY_FILE)):
            _make_ca(folder, now)
        ca = _CA.load(folder)
        for name in without_bundle:
            key = ec.generate_private_key(ec.SECP256R1())
            certificate = ca.issue(name, key.public_key(), days, now)
            _write_key(folder_of[name] / KEY_FILE, key)
            ca.write_certificates(certificate, folder_of[name])
    return [folder_of[name] for name in without_bundle]


def request(folder: Path, name: str) -> Path:
    """Write a member's request for a certificate, and return its path. A key is made if `folder` has none."""
    _check_member_name(name)
    with _reporting_disk_errors(folder):
        if not (folder / KEY_FILE).exists():
            _write_key(folder / KEY_FILE, ec.generate_private_key(ec.SECP256R1()))
        key = _read_key(folder / KEY_FILE, "move it away, and a new key will be made")
        signed = x509.CertificateSigningRequestBuilder().subject_name(_subject(name)).sign(key, SHA256())
        write_atomically(folder / REQUEST_FILE, signed.public_bytes(Encoding.PEM))
    return folder / REQUEST_FILE


def sign(
    folder: Path, request_path: Path, name: str, out_folder: Path, days: int, *, now: datetime | None = None
) -> Path:
    """Answer a request with the CA in `folder`, and return the certificate's path.

    Only the public key is taken from the request, so a site cannot ask for more names or powers.
    """
    _check_member_name(name)
    _check_days(days)
    key = _requested_key(request_path, name)
    ca = _CA.load(folder)
    certificate = ca.issue(name, key, days, now or datetime.now(UTC))
    with _reporting_disk_errors(out_folder):
        _check_destination(out_folder, name, key)
        ca.write_certificates(certificate, out_folder)
    return out_folder / CERTIFICATE_FILE


@dataclass(frozen=True)
class _CA:
    """This is the study's certificate authority, with the private key that signs members' certificates."""

    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @staticmethod
    def load(folder: Path) -> "_CA":
        path = folder / CA_FOLDER / CA_FILE
        key_path = folder / CA_FOLDER / CA_KEY_FILE
        cure = "use the folder in which the study's CA was made, restore the file, or start in a new folder"
        _, certificate = pem.read_certificate(path, cure)
        key = _read_key(key_path, cure)
        if key.public_key() != certificate.public_key():
            raise InputError(f"{key_path} does not match {path}: {cure}")
        return _CA(certificate, key)

    def issue(self, name: str, key: ec.EllipticCurvePublicKey, days: int, now: datetime) -> x509.Certificate:
        """Sign a certificate for the member's key. An analyst's is valid only for a client."""
        renew = "make a new CA and new certificates in another folder"
        if problem := pem.validity_problem(self.certificate, now):
            raise InputError(f"the study's CA {problem}: if the clock is right, {renew}")
        end = now + timedelta(days=days)
        ca_end = self.certificate.not_valid_after_utc
        if end > ca_end:
            raise InputError(
                f"the study's CA expires on {pem.date(ca_end)}, before the certificate would: "
                f"ask for fewer than {days} days, or {renew}"
            )
        purposes = [] if is_analyst(name) else [ExtendedKeyUsageOID.SERVER_AUTH]
        purposes.append(ExtendedKeyUsageOID.CLIENT_AUTH)
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        return (
            _certificate_builder(_subject(name), key, now, end, is_ca=False)
            .issuer_name(self.certificate.subject)
            .add_extension(issuer, critical=False)
            .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
            .add_extension(x509.SubjectAlternativeName([x509.DNSName(authority(name))]), critical=False)
            .sign(self.key, SHA256())
        )

    def write_certificates(self, certificate: x509.Certificate, folder: Path) -> None:
        """Write a member's certificate into its folder, with the CA's beside it."""
        _make_folder(folder)
        write_atomically(folder / CA_FILE, self.certificate.public_bytes(Encoding.PEM))
        write_atomically(folder / CERTIFICATE_FILE, certificate.public_bytes(Encoding.PEM))


def _make_ca(folder: Path, now: datetime) -> None:
    if earlier := next(folder.glob(f"*/{CERTIFICATE_FILE}"), None):
        raise InputError(
            f"{folder / CA_FOLDER} holds no CA, and a new one would not match {earlier}: "
            "put the study's CA back, or start in a new folder"
        )
    key = ec.generate_private_key(ec.SECP256R1())
    # With a name of its own, another study's CA is reported as unknown rather than as a bad signature.
    title = f"dn-admm study CA {secrets.token_hex(8)}"
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, title)])
    draft = _certificate_builder(subject, key.public_key(), now, now + _CA_LIFE, is_ca=True)
    certificate = draft.issuer_name(subject).sign(key, SHA256())
    _make_folder(folder)
    _write_key(folder / CA_FOLDER / CA_KEY_FILE, key)
    write_atomically(folder / CA_FOLDER / CA_FILE, certificate.public_bytes(Encoding.PEM))


def _subject(name: str) -> x509.Name:
    return x509.Name(
        [
            x509.NameAttribute(pem.MEMBER_NAME, name),
            x509.NameAttribute(x509.NameOID.COMMON_NAME, authority(name)),
        ]
    )


def _certificate_builder(
    subject: x509.Name, key: ec.EllipticCurvePublicKey, now: datetime, end: datetime, *, is_ca: bool
) -> x509.CertificateBuilder:
    """Begin a certificate with the fields that the CA's and the members' have in common.

    Strict verifiers, such as Python's from 3.13, insist on the key usage and the key identifiers.
    """
    usage = x509.KeyUsage(
        digital_signature=not is_ca,
        key_cert_sign=is_ca,
        crl_sign=is_ca,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SKEW)
        .not_valid_after(end)
        .add_extension(x509.BasicConstraints(ca=is_ca, path_length=0 if is_ca else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _requested_key(path: Path, name: str) -> ec.EllipticCurvePublicKey:
    """Return the public key in a request, after checking that the request is intact and is for `name`."""
    cure = f"ask {name!r} to make a new request with `dnadmm certs`"
    _, signed = pem.read_request(path, cure)
    try:
        key = signed.public_key()
        is_intact = signed.is_signature_valid
    except (ValueError, UnsupportedAlgorithm):
        key = None
        is_intact = False
    if not is_intact:
        raise InputError(f"the signature of {path} is not valid, so it was damaged or altered: {cure}")
    claimed = pem.member_name(signed)
    if claimed != name:
        if claimed and plain_name(claimed) == plain_name(name):
            role = "an analyst" if is_analyst(claimed) else "a site"
            action = "give" if is_analyst(claimed) else "leave out"
            raise InputError(
                f"{path} asks for {plain_name(name)!r} to be {role}: if that is right, {action} --analyst, "
                "and otherwise ask for a new request"
            )
        whom = "no member" if claimed is None else repr(claimed)
        raise InputError(f"{path} is a request for {whom}, not for {name!r}: correct the name, or {cure}")
    if not (isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1)):
        raise InputError(f"the key in {path} is not ECDSA P-256: {cure}")
    return key


def _check_member_name(name: str) -> None:
    if name not in (COORDINATOR, RELAY):
        check_agent_name(plain_name(name))


def _check_days(days: int) -> None:
    if not 1 <= days <= MAX_DAYS:
        raise InputError(f"a certificate can last from 1 to {MAX_DAYS:,} days, not {days:,}")


def _check_folder_names(folder: Path, services: Sequence[str], agents: Sequence[str]) -> None:
    """Check that each member can have a folder of its own, on any kind of disk.

    The folders may be copied to a disk that ignores case or drops a final dot.
    """

    def folded(name: str) -> str:
        return unicodedata.normalize("NFD", name).casefold().rstrip(".")

    names = [*services, *agents]
    for name in agents:
        if folded(check_agent_name(name)) in (CA_FOLDER, *services):
            raise InputError(f"{folder / name} is reserved, so {name!r} can have no bundle: rename it")
    taken = {folded(path.name): path.name for path in folder.glob("*")}
    for name in names:
        other = taken.setdefault(folded(name), name)
        if other != name:
            raise InputError(
                f"{other!r} and {name!r} would share a folder on some disks, such as those that ignore case: "
                "rename one, or have it make a request and sign that into another folder"
            )
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{twice!r} is listed twice: give each site and analyst a name of its own")


def _has_bundle(folder: Path, name: str) -> bool:
    """Tell whether the folder holds this member's bundle, or raise `InputError` if something is in the way.

    A certificate alone counts: it is what `sign` leaves for a site that keeps its key to itself.
    """
    if (folder / CERTIFICATE_FILE).exists():
        if (owner := Bundle.owner(folder)) != name:
            raise InputError(f"{folder} is the bundle of {owner!r}, not of {name!r}: move it away")
        return True
    if (folder / KEY_FILE).exists():
        raise InputError(
            f"{folder} has a key but no certificate, and keys are never overwritten: "
            f"sign a request from {name!r}, or remove the folder"
        )
    return False


def _check_destination(folder: Path, name: str, key: ec.EllipticCurvePublicKey) -> None:
    """Refuse a folder in which the new certificate would break a bundle, or lie beside a CA's key.

    A renewal may replace the same member's certificate.
    """
    cure = "write the certificate to another folder"
    if (folder / CA_KEY_FILE).exists():
        raise InputError(f"{folder} holds a CA's key, which must never be sent to a site: {cure}")
    if (folder / CERTIFICATE_FILE).exists():
        _, earlier = pem.read_certificate(folder / CERTIFICATE_FILE, cure)
        if pem.member_name(earlier) != name:
            raise InputError(f"{folder} holds a certificate that is not for {name!r}: {cure}")
    if (folder / KEY_FILE).exists() and _read_key(folder / KEY_FILE, cure).public_key() != key:
        raise InputError(f"{folder} holds a key other than the one in the request: {cure}")


def _read_key(path: Path, cure: str) -> ec.EllipticCurvePrivateKey:
    _, key = pem.read_key(path, cure)
    if not (isinstance(key, ec.EllipticCurvePrivateKey) and isinstance(key.curve, ec.SECP256R1)):
        raise InputError(f"{path} is not an ECDSA P-256 key: {cure}")
    return key


def _write_key(path: Path, key: ec.EllipticCurvePrivateKey) -> None:
    """Write a new key file that only its owner can read. An existing file raises `FileExistsError`."""
    _make_folder(path.parent)
    file = open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
    try:
        with file:
            file.write(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        path.unlink()  # or half a key would stand in the way of the next attempt
        raise


def _make_folder(folder: Path) -> None:
    make_folder(folder, 0o700)


@contextmanager
def _reporting_disk_errors(folder: Path) -> Iterator[None]:
    """Turn an `OSError` into an `InputError` that says what to do."""
    try:
        yield
    except OSError as error:
        cure = "free some room" if error.errno in NO_ROOM else "choose a folder that this user can write to"
        raise InputError(f"cannot write {error.filename or folder} ({error.strerror}): {cure}") from None
