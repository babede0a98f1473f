"""Tunnels through an HTTP proxy (CONNECT, RFC 9110).

No message here repeats the proxy's URL or its words, since either may hold the password.
"""

import asyncio
import os
import re
import socket
from base64 import b64encode
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes

from dnadmm.address import Address
from dnadmm.errors import InputError
from dnadmm.wire import sockets

_VARIABLES = ("https_proxy", "http_proxy", "all_proxy", "grpc_proxy")
_URL = re.compile(r"(?:(?P<scheme>[a-z0-9]+)://)?(?:(?P<user>.*)@)?(?P<place>[^@/]+?)/?", re.I | re.S)
_STATUS = re.compile(rb"HTTP/1\.[01] (\d{3})\b")
_ANSWER_SECONDS = 10.0
_LONGEST_ANSWER = 2**14  # bytes


class ProxyError(OSError):
    """The message is the diagnosis."""


class ProxyRefusal(ProxyError):
    """Trying again will not help, and with a wrong password it may lock the account."""


@dataclass(frozen=True)
class Proxy:
    address: Address
    credentials: bytes = field(default=b"", repr=False)  # user:password

    @classmethod
    def parse(cls, url: str, what: str = "--proxy") -> "Proxy":
        wrong = InputError(
            f"{what} should be http://HOST:PORT or http://USER:PASSWORD@HOST:PORT. "
            "Proxies that speak SOCKS, or are themselves reached by https://, are not supported"
        )
        match = _URL.fullmatch(url.strip())
        if not match or (match["scheme"] or "http").lower() != "http":
            raise wrong
        bare = match["scheme"] and (":" not in match["place"] or match["place"].endswith("]"))
        try:
            address = Address.parse(f"{match['place']}:80" if bare else match["place"])
        except InputError:
            raise wrong from None
        user, _, password = os.fsencode(match["user"] or "").partition(b":")
        return cls(address, unquote_to_bytes(user + b":" + password) if match["user"] else b"")

    def __str__(self) -> str:
        return f"the proxy at {self.address}"

    async def tunnel(self, target: Address) -> socket.socket:
        """The proxy resolves the target's name, which this machine may be unable to. Raises `ProxyError`."""
        try:
            connection = await sockets.connect(self.address)
        except OSError as error:
            cause = (
                "its name does not resolve" if isinstance(error, socket.gaierror) else "nothing answers there"
            )
            raise ProxyError(f"cannot reach {self}, since {cause}: check --proxy") from None
        try:
            self._check(await self._ask(connection, target), target)
        except BaseException:
            connection.close()
            raise
        return connection

    async def _ask(self, connection: socket.socket, target: Address) -> bytes:
        loop, answer = asyncio.get_running_loop(), bytearray()
        lines = [f"CONNECT {target} HTTP/1.1", f"Host: {target}"]
        if self.credentials:
            lines.append(f"Proxy-Authorization: Basic {b64encode(self.credentials).decode()}")
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await loop.sock_sendall(connection, "\r\n".join([*lines, "", ""]).encode())
                # Byte by byte, since what follows the empty line is the target's.
                while not answer.endswith((b"\n\r\n", b"\n\n")) and (
                    byte := await loop.sock_recv(connection, 1)
                ):
                    answer += byte
                    if len(answer) > _LONGEST_ANSWER or not b"HTTP/".startswith(answer[:5]):
                        return b""
        except TimeoutError:
            raise ProxyError(
                f"{self} opened no tunnel to {target} in {_ANSWER_SECONDS:g} s: check that address, and that "
                "firewalls let the proxy through to it"
            ) from None
        except OSError:
            return b""
        return bytes(answer)

    def _check(self, answer: bytes, target: Address) -> None:
        if not (match := _STATUS.match(answer)):
            raise ProxyError(f"{self} does not answer as an HTTP proxy does: check the port in --proxy")
        status = int(match[1])
        if status in (401, 407):
            raise ProxyRefusal(f"{self} {self._wants(answer)} (HTTP {status})")
        if status >= 500 or status in (404, 408, 429):
            raise ProxyError(
                f"{self} cannot reach {target} (HTTP {status}): check that address, and that it is running"
            )
        if status // 100 != 2:
            raise ProxyRefusal(
                f"{self} refuses a tunnel to {target} (HTTP {status}): ask its administrator to allow "
                "CONNECT to that host and port. Many proxies allow only port 443"
            )

    def _wants(self, answer: bytes) -> str:
        offers = re.findall(rb"(?im)^(?:proxy|www)-authenticate:(.*)$", answer)
        if offers and not any(b"basic" in offer.lower() for offer in offers):
            return (
                "wants a kind of sign-in other than Basic, such as NTLM or Kerberos: ask its administrator "
                "to allow Basic, or to let this machine through"
            )
        if self.credentials:
            return "refuses the user name or password that it was given"
        return "wants a user name and password: set DNADMM_PROXY to http://USER:PASSWORD@HOST:PORT"


def unused_variable() -> str:
    """The name of a variable that sends other programs through a proxy, if one is set."""
    return next((name for name, value in os.environ.items() if value and name.lower() in _VARIABLES), "")
