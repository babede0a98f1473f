"""Why a member cannot be reached, in plain words, since gRPC reports most causes alike.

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
# After three bytes of length: the type SETTINGS, no flags, stream 0. Every HTTP/2 server begins so.
_SETTINGS = b"\x04\x00\x00\x00\x00\x00"

# OpenSSL's X509_V_ERR codes, which `ssl` passes on without naming them.
_BAD_DATES = {9, 10}
_UNKNOWN_ISSUER = {2, 7, 18, 19, 20, 21}

_STUDY_CA = "CN=dn-admm study CA"
_EXEMPT = "ask its administrator to exempt this host and port from inspection"

Tunnel: TypeAlias = Callable[[], Awaitable[socket.socket]]
"""Opens a connection through a proxy, or raises an `OSError` whose message is a diagnosis."""


class Lasting(str):
    """A diagnosis that waiting will not cure: the two sides' settings do not match."""


class _Finding(Exception):
    """Ends the search. The message is the diagnosis."""


class _Mismatch(_Finding):
    pass


async def diagnose(
    host: str, port: int, bundle: Bundle | None, expected: str, tunnel: Tunnel | None = None
) -> str | None:
    """One sentence with the cause and the cure, or None if nothing is conclusive. Takes 3 s at most."""
    host = host.removeprefix("[").removesuffix("]")
    who = {COORDINATOR: "the coordinator", RELAY: RELAY}.get(expected, repr(expected))
    label = f"{who} at [{host}]:{port}" if ":" in host else f"{who} at {host}:{port}"
    try:
        async with asyncio.timeout(_TOTAL_SECONDS):
            peer = _Peer(host if tunnel else await _locate(host, port, label), port, expected, label, tunnel)
            await (_check_plaintext(peer) if bundle is None else _check_tls(peer, bundle))
    except _Finding as finding:
        return Lasting(finding) if isinstance(finding, _Mismatch) else str(finding)
    except Exception:
        # The caller has a failure to report already, and a failed probe must not take its place.
        return None
    return None


@dataclass(frozen=True)
class _Peer:
    address: str
    port: int
    name: str
    label: str
    tunnel: Tunnel | None

    @asynccontextmanager
    async def connect(
        self, context: ssl.SSLContext | None
    ) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
        hostname = authority(self.name) if context else None
        async with asyncio.timeout(_STEP_SECONDS):
            reader, writer = await asyncio.open_connection(
                **await self._way(), ssl=context, server_hostname=hostname
            )
            try:
                yield reader, writer
            finally:
                # An orderly close would wait for the peer.
                writer.transport.abort()
                with suppress(OSError):
                    await writer.wait_closed()

    async def _way(self) -> dict[str, Any]:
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
        """The peer's certificate as DER, only ever to describe it, or None if it does not speak TLS."""
        context = _context()
        context.verify_mode = ssl.CERT_NONE
        with suppress(OSError):
            async with self.connect(context) as (_, writer):
                return _certificate(writer)
        return None


async def _locate(host: str, port: int, label: str) -> str:
    """An address of the host at which something listens."""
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
    failures = await asyncio.gather(*(_knock(address, port) for address in addresses))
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


async def _knock(address: str, port: int) -> OSError | None:
    try:
        async with asyncio.timeout(_STEP_SECONDS):
            transport, _ = await asyncio.get_running_loop().create_connection(asyncio.Protocol, address, port)
    except OSError as error:
        return error
    transport.abort()
    return None


async def _check_plaintext(peer: _Peer) -> None:
    try:
        greeting = await peer.plaintext_greeting()
    except TimeoutError:
        raise _silent(peer) from None
    if _is_http2(greeting):
        return
    if await peer.unverified_certificate():
        raise _Mismatch(f"{peer.label} uses TLS and this side does not: give --tls this member's bundle")
    if greeting:
        raise _not_grpc(peer)


async def _check_tls(peer: _Peer, bundle: Bundle) -> None:
    _check_own_dates(bundle)
    context = _context()
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.load_verify_locations(cadata=bundle.ca.decode("ascii", errors="ignore"))
    bundle.present_in(context)
    try:
        async with peer.connect(context) as (reader, writer):
            _check_name(peer, _certificate(writer))
            # In TLS 1.3 the client's handshake ends before the server has judged its certificate.
            greeting = await _greeting(reader, writer)
    except ssl.SSLCertVerificationError as error:
        raise await _untrusted(peer, bundle, error) from None
    except TimeoutError:
        raise _silent(peer) from None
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
    """They were right at the start, but a run can outlast them."""
    from cryptography import x509

    from dnadmm.net.tls import pem

    for what, text in (
        ("the study's CA", bundle.ca),
        (f"the certificate of {bundle.name!r}", bundle.certificate),
    ):
        if lapse := pem.lapse(x509.load_pem_x509_certificate(text)):
            raise _Mismatch(
                f"{what} {lapse}: if the clock is right, ask the organiser for a new one, and start again"
            )


def _check_name(peer: _Peer, der: bytes) -> None:
    from cryptography import x509

    from dnadmm.net.tls import pem

    certificate = x509.load_der_x509_certificate(der)
    if authority(peer.name) not in pem.dns_names(certificate):
        name = pem.member_name(certificate)
        raise _Mismatch(
            f"expected {peer.label}, but the certificate there names {repr(name) if name else 'no member'}: "
            "check the address that is dialled, and each member's --advertise"
        )


async def _untrusted(peer: _Peer, bundle: Bundle, error: ssl.SSLCertVerificationError) -> _Mismatch:
    from cryptography import x509

    from dnadmm.net.tls import pem

    subject = f"the certificate of {peer.label}"
    der = await peer.unverified_certificate()
    shown = x509.load_der_x509_certificate(der) if der else None
    if error.verify_code in _UNKNOWN_ISSUER:
        subject += f" is from another CA than {bundle.folder / CA_FILE}"
        if not shown or (issuer := shown.issuer.rfc4514_string()).startswith(_STUDY_CA):
            return _Mismatch(
                f"{subject}: check the address, and that both sides have bundles of the same study"
            )
        between = "the proxy" if peer.tunnel else "a firewall"
        return _Mismatch(
            f"{subject}, namely {issuer[:200]!r}. If the address is right, {between} inspects TLS, which "
            f"mutual TLS cannot pass: {_EXEMPT}"
        )
    if error.verify_code in _BAD_DATES and shown and (lapse := pem.lapse(shown)):
        return _Mismatch(
            f"{subject} {lapse}: if the clock is right, that member needs a new one from the organiser"
        )
    return _Mismatch(
        f"{subject} is not accepted ({error.verify_message}): that member needs a new one from the organiser"
    )


async def _check_failed_handshake(peer: _Peer) -> None:
    """The error of a handshake with a plaintext server depends on timing, so ask the server directly."""
    greeting = await peer.plaintext_greeting()
    if _is_http2(greeting):
        raise _Mismatch(
            f"{peer.label} does not use TLS and this side does: start it with --tls and its own bundle"
        )
    if greeting:
        raise _not_grpc(peer)
    if peer.tunnel:
        raise _Finding(
            f"the proxy opens a tunnel to {peer.label}, but the TLS handshake in it is cut: check that it is "
            f"running. If it is, the proxy inspects TLS: {_EXEMPT}"
        )


def _silent(peer: _Peer) -> _Finding:
    return _Finding(
        f"{peer.label} accepts the connection but does not answer: check that it is not frozen or "
        "overloaded, and that the port is its own"
    )


def _not_grpc(peer: _Peer) -> _Finding:
    return _Finding(f"expected {peer.label}, but what answers there is not gRPC: check the port")


def _context() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # The name is compared after the handshake, when the message can say who answered instead.
    context.check_hostname = False
    context.set_alpn_protocols(["h2"])
    return context


def _certificate(writer: asyncio.StreamWriter) -> bytes:
    der: bytes = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
    return der


async def _greeting(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bytes:
    """The start of the peer's reply to the preface, which is empty if it hangs up instead."""
    writer.write(_PREFACE)
    try:
        return await reader.readexactly(_FRAME_HEADER_BYTES)
    except (asyncio.IncompleteReadError, ConnectionError, ssl.SSLError):
        return b""


def _is_http2(greeting: bytes) -> bool:
    return greeting[3:] == _SETTINGS
