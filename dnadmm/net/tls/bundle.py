"""A member's three files, the gRPC credentials made from them, and who is at the other end of a call.

A member is a site, an analyst, the coordinator or the relay. Its bundle is a folder with the certificate of
the study's CA, the member's own certificate and its private key.

`cryptography` is imported where it is used, so that a run without TLS does not wait for it to load.
"""

import hashlib
import logging
import os
import ssl
import stat
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, Self

import grpc

from dnadmm.base.errors import InputError
from dnadmm.net.tls.expiry import Expiry

COORDINATOR = "coordinator"
RELAY = "the relay"  # a site may be called `relay`, but no site's name has a space
RELAY_FOLDER = "relay"

CA_FILE = "ca.pem"
CERTIFICATE_FILE = "cert.pem"
KEY_FILE = "key.pem"

_ANALYST_PREFIX = "analyst "
_GIVE_FOLDER = (
    f"give --tls this member's folder from `dnadmm certs`, with its {CA_FILE}, {CERTIFICATE_FILE} "
    f"and {KEY_FILE}"
)
_RENEW_OWN = "ask the organiser for a new certificate"
_RENEW_MEMBER = "have it renewed with `dnadmm certs request` and `sign`"
_RENEW_SERVICE = "renew it with `dnadmm certs request` and `sign`, and start this service again"
_RENEW_CA = "the organiser has to make a new CA, and a new certificate for every member"

log = logging.getLogger("dnadmm")


def analyst(name: str) -> str:
    """Return the member name of the analyst with this plain name.

    It has a space, which no site's name has, so no certificate serves both an analyst and a site.
    """
    return _ANALYST_PREFIX + name


def is_analyst(member: str) -> bool:
    return member.startswith(_ANALYST_PREFIX)


def plain_name(member: str) -> str:
    """Return the name without an analyst's prefix, as the files of a consortium and of a site list it."""
    return member.removeprefix(_ANALYST_PREFIX)


def authority(name: str) -> str:
    """Return the one DNS name in a member's certificate, which a client pins with `grpc.default_authority`.

    DNS names are ASCII and ignore case, and members' names do neither, hence the hash. Its 192 bits keep the
    whole within the 64 bytes of a common name, and `.invalid` never resolves (RFC 6761).
    """
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()
    return f"{digest[:48]}.dnadmm.invalid"


@dataclass(frozen=True)
class Bundle:
    """A bundle holds what one member needs for mutual TLS, as normalised PEM, and the folder it came from."""

    name: str
    ca: bytes
    certificate: bytes
    key: bytes = field(repr=False)
    folder: Path

    @classmethod
    def load(cls, folder: Path, name: str) -> Self:
        """Read and check the bundle of the member `name`.

        Whatever would make every handshake fail raises an `InputError` here, in plain words.
        """
        from dnadmm.net.tls import pem

        ca_path = folder / CA_FILE
        certificate_path = folder / CERTIFICATE_FILE
        key_path = folder / KEY_FILE
        ca_pem, ca = pem.read_certificate(ca_path, _GIVE_FOLDER)
        certificate_pem, certificate = pem.read_certificate(certificate_path, _GIVE_FOLDER)
        key_pem, key = pem.read_key(key_path, _GIVE_FOLDER)

        if pem.dns_names(certificate) != [authority(name)]:
            raise _wrong_folder_error(folder, cls.owner(folder), name)
        if not pem.is_signed_by(certificate, ca):
            raise InputError(
                f"{certificate_path} was not signed by the CA in {ca_path}: "
                "get both files from the organiser again"
            )
        if problem := pem.validity_problem(ca):
            raise InputError(
                f"the study's CA, {ca_path}, {problem}: if the clock is right, ask the organiser for a "
                "new CA and new certificates"
            )
        if problem := pem.validity_problem(certificate):
            raise InputError(
                f"{certificate_path} {problem}: if the clock is right, ask the organiser for a new "
                "certificate"
            )
        if key.public_key() != certificate.public_key():
            raise InputError(
                f"{key_path} does not match {certificate_path}: put back the key that the certificate was "
                "made for, or ask the organiser to sign a request made with this key"
            )

        if _others_can_read(key_path):
            log.warning("%s can be read by other users: run `chmod 600` on it", key_path)
        bundle = cls(name=name, ca=ca_pem, certificate=certificate_pem, key=key_pem, folder=folder)
        for expiry in bundle.expiries:
            if expiry.is_near:
                log.warning("%s", expiry)
        return bundle

    @staticmethod
    def owner(folder: Path) -> str:
        """Return the name of the member whose bundle is in the folder."""
        from dnadmm.net.tls import pem

        path = folder / CERTIFICATE_FILE
        _, certificate = pem.read_certificate(path, _GIVE_FOLDER)
        name = pem.member_name(certificate)
        if name is None or pem.dns_names(certificate) != [authority(name)]:
            raise InputError(f"{path} names no member of a study: {_GIVE_FOLDER}")
        return name

    @classmethod
    def analyst_in(cls, folder: Path) -> str:
        """Return the plain name of the analyst whose bundle is in the folder, or raise `InputError`."""
        owner = cls.owner(folder)
        if not is_analyst(owner):
            raise _wrong_folder_error(folder, owner, analyst("NAME"))
        return plain_name(owner)

    @property
    def fingerprint(self) -> str:
        """Return the fingerprint of the member's public key, which is what other members pin."""
        return _fingerprint(self.certificate)

    @property
    def expiries(self) -> tuple[Expiry, Expiry]:
        """Return the expiry of the member's certificate, and that of its CA."""
        is_service = self.name in (COORDINATOR, RELAY)
        cure = _RENEW_SERVICE if is_service else _RENEW_OWN
        return (
            Expiry(str(self.folder / CERTIFICATE_FILE), _expiry_time(self.certificate), cure),
            Expiry(f"the study's CA, {self.folder / CA_FILE},", _expiry_time(self.ca), _RENEW_CA),
        )

    def server_credentials(self) -> grpc.ServerCredentials:
        """Make credentials that admit every member, so a servicer still has to ask `is_member`."""
        return grpc.ssl_server_credentials([(self.key, self.certificate)], self.ca, require_client_auth=True)

    def channel_credentials(self) -> grpc.ChannelCredentials:
        """Make a client's credentials.

        The channel also needs the option `("grpc.default_authority", authority(peer))`.
        """
        return grpc.ssl_channel_credentials(self.ca, self.key, self.certificate)

    def load_into(self, context: ssl.SSLContext) -> None:
        """Load the member's certificate and key into the context.

        `ssl` takes a key only by path. If it cannot read the files as they were saved, it is given a
        normalised copy in a private folder, which is deleted at once.
        """
        # The empty password keeps OpenSSL from prompting, should the key have been replaced meanwhile.
        with suppress(ssl.SSLError):
            return context.load_cert_chain(self.folder / CERTIFICATE_FILE, self.folder / KEY_FILE, b"")
        with tempfile.TemporaryDirectory() as private_folder:
            copy = Path(private_folder, KEY_FILE)
            copy.write_bytes(self.certificate + self.key)
            return context.load_cert_chain(copy)


def _wrong_folder_error(folder: Path, owner: str, wanted: str) -> InputError:
    whose = f"{folder / CERTIFICATE_FILE} is the certificate of {owner!r}"
    if is_analyst(wanted) and not is_analyst(owner):
        return InputError(
            f"{whose}, not of an analyst: give --tls an analyst's own folder, which the organiser makes "
            "with `dnadmm certs`"
        )
    if is_analyst(owner) and not is_analyst(wanted):
        return InputError(f"{whose}, which can only submit studies: give --tls the folder of {wanted!r}")
    return InputError(f"{whose}, not of {wanted!r}: correct the name, or give --tls the folder of {wanted!r}")


def _fingerprint(certificate: bytes) -> str:
    """Return the fingerprint of the key in a PEM certificate.

    For a certificate that gRPC can read and `cryptography` cannot, it is empty, and so matches no pin.
    """
    from cryptography import x509
    from cryptography.exceptions import UnsupportedAlgorithm

    from dnadmm.net.tls import pem

    try:
        return pem.fingerprint(x509.load_pem_x509_certificate(certificate))
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        return ""


def _expiry_time(certificate: bytes) -> float:
    """Return the time at which a PEM certificate expires, in seconds since 1970."""
    from cryptography import x509

    return x509.load_pem_x509_certificate(certificate).not_valid_after_utc.timestamp()


def _others_can_read(path: Path) -> bool:
    # Windows reports every file as readable by all.
    return os.name == "posix" and bool(path.stat().st_mode & (stat.S_IRGRP | stat.S_IROTH))


class Caller(Protocol):
    """This is the part of a gRPC servicer context that tells who is calling."""

    def peer_identities(self) -> Iterable[bytes] | None: ...

    def auth_context(self) -> Mapping[str, Iterable[bytes]]: ...


def is_member(context: Caller, name: str) -> bool:
    """Tell whether the caller has proved to be `name`. Without TLS nobody has."""
    return list(context.peer_identities() or ()) == [authority(name).encode()]


def peer_fingerprint(context: Caller) -> str:
    """Return the fingerprint of the key that the caller has proved to hold, or "" without TLS."""
    certificate = _peer_certificate(context)
    return _fingerprint(certificate) if certificate else ""


def peer_expiry(context: Caller, member: str) -> Expiry | None:
    """Return the expiry of the caller's certificate, or None without TLS.

    The caller must already have proved to be `member`.
    """
    certificate = _peer_certificate(context)
    if not certificate:
        return None

    from cryptography import x509

    try:
        return member_expiry(member, _expiry_time(certificate))
    except (ValueError, x509.InvalidVersion):  # gRPC can read it, and `cryptography` cannot
        return None


def member_expiry(member: str, end: float) -> Expiry:
    """Describe a member's certificate that expires at the time `end`, in words meant for the organiser."""
    return Expiry(f"the certificate of {member}", end, _RENEW_MEMBER)


def _peer_certificate(context: Caller) -> bytes | None:
    return next(iter(context.auth_context().get("x509_pem_cert", ())), None)


def peer_name(context: Caller) -> str:
    """Return the name in the caller's certificate, in a form that is safe to log.

    Use `is_member` to decide whether to admit a caller.
    """
    text = _peer_certificate(context)
    if text is None:
        return "a peer without a certificate"

    from cryptography import x509

    from dnadmm.net.tls import pem

    try:
        name = pem.member_name(x509.load_pem_x509_certificate(text))
    except (ValueError, x509.InvalidVersion):
        name = None
    if name is None or not name.isprintable() or not is_member(context, name):
        return "a peer whose certificate names no member"
    return name
