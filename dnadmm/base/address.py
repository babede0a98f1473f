"""Parse and write network addresses in the form HOST:PORT."""

import ipaddress
import re
from dataclasses import dataclass

from dnadmm.base.errors import InputError

_MAX_PORT = 65535
_HOST_AND_PORT = re.compile(
    r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]{1,253})):(?P<port>\d{1,5})", re.ASCII
)


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, what: str = "an address") -> "Address":
        """Read HOST:PORT, with an IPv6 host in brackets. `what` names the text in the error message."""
        if match := _HOST_AND_PORT.fullmatch(text.strip()):
            address = cls(match["ipv6"] or match["host"], int(match["port"]))
            is_bad_ipv6 = ":" in address.host and not address.ip
            if address.port <= _MAX_PORT and not is_bad_ipv6:
                return address
        raise InputError(f"{what} should be HOST:PORT, such as 127.0.0.1:7000 or [::1]:7000, not {text!r}")

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """Tell whether the host is a loopback IP address or `localhost`.

        Any other name counts as remote, since what it resolves to can change.
        """
        return self.ip.is_loopback if self.ip else self.host.lower() == "localhost"

    @property
    def is_wildcard(self) -> bool:
        """Tell whether the host is `0.0.0.0` or `::`, with which a server listens on every interface."""
        return bool(self.ip and self.ip.is_unspecified)

    @property
    def from_here(self) -> "Address":
        """Return the address at which this machine itself reaches a server that listens on this one."""
        if not self.is_wildcard:
            return self
        return Address("::1" if ":" in self.host else "127.0.0.1", self.port)

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        """Return the host as an IP address, or None if it is a name."""
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None
