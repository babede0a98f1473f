"""HOST:PORT, as users write it."""

import ipaddress
import re
from dataclasses import dataclass

from dnadmm.base.errors import InputError

_FORM = re.compile(r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]{1,253})):(?P<port>\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, what: str = "an address") -> "Address":
        match = _FORM.fullmatch(text.strip())
        address = match and cls(match["ipv6"] or match["host"], int(match["port"]))
        if not address or address.port > 65535 or (":" in address.host and not address.ip):
            raise InputError(
                f"{what} should be HOST:PORT, such as 127.0.0.1:7000 or [::1]:7000, not {text!r}"
            )
        return address

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """Any other name counts as remote, since what it resolves to can change."""
        return self.ip.is_loopback if self.ip else self.host.lower() == "localhost"

    @property
    def is_wildcard(self) -> bool:
        return bool(self.ip and self.ip.is_unspecified)

    @property
    def from_here(self) -> "Address":
        """Where this machine itself reaches a server that listens on this address."""
        return Address("::1" if ":" in self.host else "127.0.0.1", self.port) if self.is_wildcard else self

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None
