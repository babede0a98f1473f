"""Tunnels through an HTTP proxy (CONNECT, RFC 9110).

No message here repeats the proxy's URL or its words, since either may hold the password.

A proxy that has refused, or has asked for a pause, is not asked again until that pause is over. Meanwhile
a dial fails at once with the same error, so a caller may retry as often as it likes.
"""

import asyncio
import os
import re
import socket
from base64 import b64encode
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import unquote_to_bytes

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.net.wire import sockets
from dnadmm.net.wire.http_reply import Reply, read_reply
from dnadmm.net.wire.proxy_history import ProxyHistory

AFTER_PASSWORD_REFUSAL = 3600.0  # seconds, so that a directory's count of failed sign-ins starts afresh

_PROXY_VARIABLES = ("https_proxy", "http_proxy", "all_proxy", "grpc_proxy")
_URL = re.compile(r"(?:(?P<scheme>[a-z0-9]+)://)?(?:(?P<user>.*)@)?(?P<place>[^@/]+?)/?", re.I | re.S)
_ANSWER_SECONDS = 10.0
_SIGN_IN_SECONDS = 2.0  # within which a proxy that has worked before would refuse a password
_AFTER_REFUSAL = 30.0  # seconds
_AFTER_TOO_MANY = 5.0  # seconds, if the proxy does not say how many
_REFUSES_PASSWORD = "refuses the user name or password that it was given"

_OR_THE_PASSWORD = (
    ". Some refuse a password in this way, so a service asks again only after an hour, or after a restart"
)

_SIGN_IN_STATUSES = (HTTPStatus.UNAUTHORIZED, HTTPStatus.PROXY_AUTHENTICATION_REQUIRED)
_BUSY_STATUSES = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)
_UNREACHABLE_STATUSES = (HTTPStatus.NOT_FOUND, HTTPStatus.REQUEST_TIMEOUT)  # besides every 5xx


class ProxyError(OSError):
    """The proxy opened no tunnel. The message is the diagnosis."""


class ProxyRefusal(ProxyError):
    """The proxy refused the tunnel, and trying again will not help."""


class PasswordRefusal(ProxyRefusal):
    """The proxy refused the user name or password, and trying again may lock the account."""

    public = "its proxy refuses its user name or password"


@dataclass(frozen=True)
class Proxy:
    address: Address
    credentials: bytes = field(default=b"", repr=False)  # user:password
    _history: ProxyHistory = field(default_factory=ProxyHistory, init=False, repr=False, compare=False)

    @classmethod
    def parse(cls, url: str, what: str = "--proxy") -> "Proxy":
        """Read a proxy's URL, or raise an `InputError` that names `what`, the flag or key that gave it."""
        bad_url = InputError(
            f"{what} should be http://HOST:PORT or http://USER:PASSWORD@HOST:PORT. "
            "Proxies that speak SOCKS, or are themselves reached by https://, are not supported"
        )
        match = _URL.fullmatch(url.strip())
        if not match or (match["scheme"] or "http").lower() != "http":
            raise bad_url
        place = match["place"]
        lacks_port = ":" not in place or place.endswith("]")
        if match["scheme"] and lacks_port:
            place = f"{place}:80"
        try:
            address = Address.parse(place)
        except InputError:
            raise bad_url from None
        if not match["user"]:
            return cls(address)
        user, _, password = os.fsencode(match["user"]).partition(b":")
        return cls(address, unquote_to_bytes(user + b":" + password))

    def __str__(self) -> str:
        return f"the proxy at {self.address}"

    @property
    def refused_password(self) -> PasswordRefusal | None:
        """Return the refusal because of which the password is being withheld, or None if it is not."""
        held = self._history.held()
        return held if isinstance(held, PasswordRefusal) else None

    def withhold_password(self) -> None:
        """Treat the password as refused, because another process has found that it is."""
        self._history.hold(PasswordRefusal(f"{self} {_REFUSES_PASSWORD}"), AFTER_PASSWORD_REFUSAL)

    async def tunnel(self, target: Address) -> socket.socket:
        """Open a tunnel to the target, or raise `ProxyError`.

        The proxy resolves the target's name, which this machine may be unable to. Links are often dialled at
        the same moment, and only one of them may try a bad password, so the others wait for its answer.
        """
        if not self.credentials:
            return await self.tunnel_at_once(target)
        patience = _SIGN_IN_SECONDS if self._history.opened else _ANSWER_SECONDS
        async with self._history.first_goes_alone(patience):
            return await self.tunnel_at_once(target)

    async def tunnel_at_once(self, target: Address) -> socket.socket:
        """Open a tunnel without waiting for other requests' answers. This suits a probe with a time limit."""
        if held := self._history.held(target):
            raise held
        try:
            connection = await sockets.connect(self.address)
        except OSError as error:
            cause = (
                "its name does not resolve" if isinstance(error, socket.gaierror) else "nothing answers there"
            )
            raise ProxyError(f"cannot reach {self}, since {cause}: check --proxy") from None
        try:
            self._check_reply(await self._request_tunnel(connection, target), target)
        except BaseException:
            connection.close()
            raise
        self._history.opened.add(target)
        return connection

    async def _request_tunnel(self, connection: socket.socket, target: Address) -> Reply | None:
        """Send CONNECT and return the reply, or None if the proxy does not answer in HTTP."""
        lines = [f"CONNECT {target} HTTP/1.1", f"Host: {target}"]
        if self.credentials:
            lines.append(f"Proxy-Authorization: Basic {b64encode(self.credentials).decode()}")
        request = "\r\n".join([*lines, "", ""]).encode()
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await asyncio.get_running_loop().sock_sendall(connection, request)
                return await read_reply(connection)
        except TimeoutError:
            raise ProxyError(
                f"{self} opened no tunnel to {target} in {_ANSWER_SECONDS:g} s: check that address, and that "
                "firewalls let the proxy through to it"
            ) from None
        except OSError:
            return None

    def _check_reply(self, reply: Reply | None, target: Address) -> None:
        """Raise a `ProxyError` unless the tunnel is open, and record for how long not to ask again."""
        if not reply:
            raise ProxyError(f"{self} does not answer as an HTTP proxy does: check the port in --proxy")
        if reply.status // 100 == 2:
            return
        error = self._error_for(reply, target)
        is_about_every_target = reply.status in (*_SIGN_IN_STATUSES, *_BUSY_STATUSES)
        seconds = max(reply.retry_after, self._pause_after(error, target))
        if reply.status == HTTPStatus.TOO_MANY_REQUESTS and not seconds:
            seconds = _AFTER_TOO_MANY
        self._history.hold(error, seconds, target=None if is_about_every_target else target)
        raise error

    def _error_for(self, reply: Reply, target: Address) -> ProxyError:
        code = f"(HTTP {reply.status})"
        if reply.status in _SIGN_IN_STATUSES:
            kind = PasswordRefusal if self.credentials else ProxyRefusal
            return kind(f"{self} {self._sign_in_problem(reply)} {code}")
        if reply.status in _BUSY_STATUSES and reply.retry_after:
            return ProxyError(f"{self} is busy {code}, and asks for a pause of {reply.retry_after:,.0f} s")
        if reply.status == HTTPStatus.TOO_MANY_REQUESTS:
            return ProxyError(f"{self} has had too many requests {code}")
        if reply.status >= HTTPStatus.INTERNAL_SERVER_ERROR or reply.status in _UNREACHABLE_STATUSES:
            return ProxyError(
                f"{self} cannot reach {target} {code}: check that address, and that it is running"
            )
        message = (
            f"{self} refuses a tunnel to {target} {code}: ask its administrator to allow "
            "CONNECT to that host and port. Many proxies allow only port 443"
        )
        if self._may_be_password(target):
            message += _OR_THE_PASSWORD
        return ProxyRefusal(message)

    def _pause_after(self, error: ProxyError, target: Address) -> float:
        """Return the least number of seconds for which the proxy is not asked again after this error."""
        if not isinstance(error, ProxyRefusal):
            return 0.0
        if isinstance(error, PasswordRefusal) or self._may_be_password(target):
            return AFTER_PASSWORD_REFUSAL
        return _AFTER_REFUSAL

    def _may_be_password(self, target: Address) -> bool:
        """Tell whether a refusal may be of the password, which some proxies answer with 403.

        The target is to blame instead only if it is a new one, and tunnels to others have been opened.
        """
        opened = self._history.opened
        return bool(self.credentials) and (not opened or target in opened)

    def _sign_in_problem(self, reply: Reply) -> str:
        """Say why signing in failed, as the predicate of a sentence about the proxy."""
        offers = reply.values("Proxy-Authenticate") + reply.values("WWW-Authenticate")
        if offers and not any("basic" in offer.lower() for offer in offers):
            return (
                "wants a kind of sign-in other than Basic, such as NTLM or Kerberos: ask its administrator "
                "to allow Basic, or to let this machine through"
            )
        if self.credentials:
            return _REFUSES_PASSWORD
        return "wants a user name and password: set DNADMM_PROXY to http://USER:PASSWORD@HOST:PORT"


def unused_variable() -> str:
    """Return the name of an environment variable that sends other programs through a proxy, or ""."""
    return next(
        (name for name, value in os.environ.items() if value and name.lower() in _PROXY_VARIABLES), ""
    )
