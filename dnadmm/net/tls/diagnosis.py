"""Finds out why a member cannot be reached, and says so in plain words.

gRPC reports most causes alike, so this module probes the address itself, one layer at a time: the host name,
the TCP port, the TLS handshake, and the first HTTP/2 frame. The first step that explains the failure raises a
`_Finding`, whose message is the diagnosis.

A probe makes a handshake and sends the HTTP/2 preface, nothing more. It never carries a call.
"""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

from dnadmm.net.tls.bundle import CA_FILE, COORDINATOR, RELAY, Bundle, authority

_TOTAL_SECONDS = 3.0
_STEP_SECONDS = 1.4

_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_FRAME_HEADER_BYTES = 9
_FRAME_LENGTH_BYTES = 3
# After three bytes of length: the type SETTINGS, no flags, stream 0. Every HTTP/2 server begins so.
_SETTINGS_HEADER = b"\x04\x00\x00\x00\x00\x00"

# OpenSSL's X509_V_ERR codes, which `ssl` passes on without naming them.
_BAD_DATES = {9, 10}
_UNKNOWN_ISSUER = {2, 7, 18, 19, 20, 21}

_STUDY_CA = "CN=dn-admm study CA"
_ASK_FOR_EXEMPTION = "ask its administrator to exempt this host and port from inspection"

Tunnel: TypeAlias = Callable[[], Awaitable[socket.socket]]
"""A tunnel opens a connection through a proxy, or raises an `OSError` whose message is a diagnosis."""


class LastingCause(str):
    """This marks a diagnosis that waiting will not cure, because the two sides' settings do not match."""


class _Finding(Exception):
    """A probe raises this to end the search. The message is the diagnosis."""


class _PermanentFinding(_Finding):
    """The two sides' settings do not match, so the diagnosis is `LastingCause`."""


async def diagnose(
    host: str, port: int, bundle: Bundle | None, expected: str, tunnel: Tunnel | None = None
) -> str | None:
    """Probe the address at which the member `expected` should be, for 3 s at most.

    Return one sentence with the cause and the cure, or None if nothing is conclusive.
    """
    host = host.removeprefix("[").removesuffix("]")
    who = {COORDINATOR: "the coordinator", RELAY: RELAY}.get(expected, repr(expected))
    label = f"{who} at [{host}]:{port}" if ":" in host else f"{who} at {host}:{port}"
    try:
        async with asyncio.timeout(_TOTAL_SECONDS):
            # A proxy resolves the host's name itself.
            address = host if tunnel else await _listening_address(host, port, label)
            peer = _Peer(address=address, port=port, name=expected, label=label, tunnel=tunnel)
            if bundle is None:
                await _check_plaintext(peer)
            else:
                await _check_tls(peer, bundle)
    except _PermanentFinding as finding:
        return LastingCause(finding)
    except _Finding as finding:
        return str(finding)
    except Exception:
        # The caller has a failure to report already, and a failed probe must not take its place.
        return None
    return None


@dataclass(frozen=True)
class _Peer:
    """This is the member that is being probed, and the way to connect to it."""

    address: str
    port: int
    name: str
    label: str  # its name and address, as a diagnosis gives them
    tunnel: Tunnel | None

    @asynccontextmanager
    async def connect(
        self, context: ssl.SSLContext | None
    ) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
        """Connect, with TLS if there is a context. The time limit covers the body of the `with` too."""
        hostname = authority(self.name) if context else None
        async with asyncio.timeout(_STEP_SECONDS):
            reader, writer = await asyncio.open_connection(
                **await self._connection_arguments(), ssl=context, server_hostname=hostname
            )
            try:
                yield reader, writer
            finally:
                # An orderly close would wait for the peer.
                writer.transport.abort()
                with suppress(OSError):
                    await writer.wait_closed()

    async def _connection_arguments(self) -> dict[str, Any]:
        if not self.tunnel:
            return {"host": self.address, "port": self.port}
        try:
            return {"sock": await self.tunnel()}
        except OSError as error:
            raise _Finding(error) from None

    async def plaintext_greeting(self) -> bytes:
        async with self.connect(None) as streams:
            return await _greeting(*streams)

    async def unverified_certificate(self) -> bytes | None:
        """Fetch the peer's certificate as DER, or return None if the peer does not speak TLS.

        Nothing is verified, so the certificate may be described but never trusted.
        """
        context = _client_context()
        context.verify_mode = ssl.CERT_NONE
        with suppress(OSError):
            async with self.connect(context) as (_, writer):
                return _peer_certificate(writer)
        return None


async def _listening_address(host: str, port: int, label: str) -> str:
    """Return an IP address of the host at which something listens, or raise a `_Finding`."""
    try:
        async with asyncio.timeout(_STEP_SECONDS):
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        cause = "is slow to resolve" if isinstance(error, TimeoutError) else "does not resolve"
        raise _Finding(
            f"the host name of {label} {cause}: check its spelling and this machine's DNS, or use an address"
        ) from None

    # All at once, so that an address that swallows packets does not hide one that works.
    addresses = list(dict.fromkeys(str(entry[4][0]) for entry in found))
    failures = await asyncio.gather(*(_try_connecting(address, port) for address in addresses))
    if None in failures:
        return addresses[failures.index(None)]
    if any(isinstance(failure, ConnectionRefusedError) for failure in failures):
        raise _Finding(
            f"nothing listens for {label}: check that it is running, that its --listen covers this address "
            "and port, and that no firewall rejects the connection"
        )
    raise _Finding(
        f"there is no answer from {label}: check the address, that the machine is up, and that firewalls "
        "let this port through"
    )


async def _try_connecting(address: str, port: int) -> OSError | None:
    """Return the error of a TCP connection to the address, or None if it succeeds."""
    try:
        async with asyncio.timeout(_STEP_SECONDS):
            transport, _ = await asyncio.get_running_loop().create_connection(asyncio.Protocol, address, port)
    except OSError as error:
        return error
    transport.abort()
    return None


async def _check_plaintext(peer: _Peer) -> None:
    """Greet the peer without TLS, and raise a `_Finding` if it is silent, uses TLS, or is not gRPC."""
    try:
        greeting = await peer.plaintext_greeting()
    except TimeoutError:
        raise _no_answer(peer) from None
    if _is_http2(greeting):
        return
    if await peer.unverified_certificate():
        raise _PermanentFinding(
            f"{peer.label} uses TLS and this side does not: give --tls this member's bundle"
        )
    if greeting:
        raise _not_grpc(peer)


async def _check_tls(peer: _Peer, bundle: Bundle) -> None:
    """Make a mutual TLS handshake and greet the peer, and raise a `_Finding` for a step that fails."""
    _check_own_dates(bundle)
    context = _client_context()
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.load_verify_locations(cadata=bundle.ca.decode("ascii", errors="ignore"))
    bundle.load_into(context)
    try:
        async with peer.connect(context) as (reader, writer):
            _check_name(peer, _peer_certificate(writer))
            # In TLS 1.3 the client's handshake ends before the server has judged its certificate.
            greeting = await _greeting(reader, writer)
    except ssl.SSLCertVerificationError as error:
        raise await _explain_untrusted(peer, bundle, error) from None
    except TimeoutError:
        raise _no_answer(peer) from None
    except OSError:
        await _check_failed_handshake(peer)
        return
    if not greeting:
        raise _Finding(
            f"{peer.label} refuses the certificate of {bundle.name!r}: check that machine's clock, and that "
            f"both sides have the same {CA_FILE}"
        )
    if not _is_http2(greeting):
        raise _not_grpc(peer)


def _check_own_dates(bundle: Bundle) -> None:
    """Check that this side's certificates are still valid, since a run can outlast them."""
    from cryptography import x509

    from dnadmm.net.tls import pem

    for subject, certificate in (
        ("the study's CA", bundle.ca),
        (f"the certificate of {bundle.name!r}", bundle.certificate),
    ):
        if problem := pem.validity_problem(x509.load_pem_x509_certificate(certificate)):
            raise _PermanentFinding(
                f"{subject} {problem}: if the clock is right, ask the organiser for a new one, "
                "and start again"
            )


def _check_name(peer: _Peer, der: bytes) -> None:
    from cryptography import x509

    from dnadmm.net.tls import pem

    certificate = x509.load_der_x509_certificate(der)
    if authority(peer.name) not in pem.dns_names(certificate):
        name = pem.member_name(certificate)
        owner = repr(name) if name else "no member"
        raise _PermanentFinding(
            f"expected {peer.label}, but the certificate there names {owner}: "
            "check the address that is dialled, and each member's --advertise"
        )


async def _explain_untrusted(
    peer: _Peer, bundle: Bundle, error: ssl.SSLCertVerificationError
) -> _PermanentFinding:
    """Say why the peer's certificate failed verification: its issuer, its dates, or what OpenSSL says."""
    from cryptography import x509

    from dnadmm.net.tls import pem

    subject = f"the certificate of {peer.label}"
    der = await peer.unverified_certificate()
    shown = x509.load_der_x509_certificate(der) if der else None
    if error.verify_code in _UNKNOWN_ISSUER:
        subject += f" is from another CA than {bundle.folder / CA_FILE}"
        if not shown or (issuer := shown.issuer.rfc4514_string()).startswith(_STUDY_CA):
            return _PermanentFinding(
                f"{subject}: check the address, and that both sides have bundles of the same study"
            )
        between = "the proxy" if peer.tunnel else "a firewall"
        return _PermanentFinding(
            f"{subject}, namely {issuer[:200]!r}. If the address is right, {between} inspects TLS, which "
            f"mutual TLS cannot pass: {_ASK_FOR_EXEMPTION}"
        )
    if error.verify_code in _BAD_DATES and shown and (problem := pem.validity_problem(shown)):
        return _PermanentFinding(
            f"{subject} {problem}: if the clock is right, that member needs a new one from the organiser"
        )
    return _PermanentFinding(
        f"{subject} is not accepted ({error.verify_message}): that member needs a new one from the organiser"
    )


async def _check_failed_handshake(peer: _Peer) -> None:
    """Find out why a TLS handshake broke off, by greeting the server without TLS.

    The handshake's own error does not tell, since with a plaintext server it depends on timing.
    """
    greeting = await peer.plaintext_greeting()
    if _is_http2(greeting):
        raise _PermanentFinding(
            f"{peer.label} does not use TLS and this side does: start it with --tls and its own bundle"
        )
    if greeting:
        raise _not_grpc(peer)
    if peer.tunnel:
        raise _Finding(
            f"the proxy opens a tunnel to {peer.label}, but the TLS handshake in it is cut: check that it is "
            f"running. If it is, the proxy inspects TLS: {_ASK_FOR_EXEMPTION}"
        )


def _no_answer(peer: _Peer) -> _Finding:
    return _Finding(
        f"{peer.label} accepts the connection but does not answer: check that it is not frozen or "
        "overloaded, and that the port is its own"
    )


def _not_grpc(peer: _Peer) -> _Finding:
    return _Finding(f"expected {peer.label}, but what answers there is not gRPC: check the port")


def _client_context() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # The name is compared after the handshake, when the message can say who answered instead.
    context.check_hostname = False
    context.set_alpn_protocols(["h2"])
    return context


def _peer_certificate(writer: asyncio.StreamWriter) -> bytes:
    der: bytes = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
    return der


async def _greeting(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bytes:
    """Send the HTTP/2 preface and return the first frame header of the reply, or b"" if the peer hangs up."""
    writer.write(_PREFACE)
    try:
        return await reader.readexactly(_FRAME_HEADER_BYTES)
    except (asyncio.IncompleteReadError, ConnectionError, ssl.SSLError):
        return b""


def _is_http2(greeting: bytes) -> bool:
    return greeting[_FRAME_LENGTH_BYTES:] == _SETTINGS_HEADER
