"""Test hosts in network namespaces, joined by a bridge in a namespace of its own. No packet leaves them."""

import itertools
import os
import shutil
import subprocess
import sys

_SERIAL = itertools.count()


def available():
    return os.geteuid() == 0 and bool(shutil.which("ip") and shutil.which("nft"))


class Hosts:
    """A context manager."""

    def __init__(self, names):
        self._tag, self.names = f"dnadmm-{os.getpid()}-{next(_SERIAL)}", list(names)

    def __enter__(self):
        try:
            self._build()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in ("hub", *self.names):
            subprocess.run(["ip", "netns", "delete", self._space(name)], capture_output=True)

    def _build(self):
        for name in ("hub", *self.names):
            subprocess.run(["ip", "netns", "add", self._space(name)], check=True)
        self.ip("hub", "link add bridge0 up type bridge")
        for at, name in enumerate(self.names):
            self.ip(
                "hub", f"link add port{at} up master bridge0 type veth peer eth0 netns {self._space(name)}"
            )
            self.ip(
                name, f"address add {self.address(name)}/24 dev eth0", "link set eth0 up", "link set lo up"
            )

    def _space(self, name):
        return f"{self._tag}-{name}"

    def address(self, name):
        return f"198.18.0.{self.names.index(name) + 1}"  # the range set aside for network tests

    def on(self, name):
        """What to put before a command."""
        return ["ip", "netns", "exec", self._space(name)]

    def ip(self, name, *commands):
        command = ["ip", "-n", self._space(name), "-batch", "-"]
        subprocess.run(command, input="\n".join(commands), text=True, check=True)

    def filter(self, name, *rules, leaving=()):
        """Replace the rules for the packets that arrive at this host, and for those that leave it."""
        chains = "".join(
            f"chain {hook} {{ {'; '.join([f'type filter hook {hook} priority 0', *own])}; }}\n"
            for hook, own in (("input", rules), ("output", leaving))
        )
        script = f"flush ruleset\ntable inet test {{\n{chains}}}\n"
        subprocess.run([*self.on(name), "nft", "-f", "-"], input=script, text=True, check=True)

    def close(self, name, but_to=()):
        """A hospital's firewall: nothing comes in but answers. If hosts are named, nothing else goes out."""
        ways_out = [f"ip daddr {self.address(other)} accept" for other in but_to]
        leaving = [*ways_out, "oifname eth0 drop"] if but_to else []
        self.filter(name, "ct state established accept", "iifname eth0 drop", leaving=leaving)

    def connects(self, name, other, port):
        knock = f"import socket; socket.create_connection(('{self.address(other)}', {port}), 0.5)"
        return not subprocess.run(
            [*self.on(name), sys.executable, "-c", knock], capture_output=True
        ).returncode

    def knowing(self, name, file):
        """As `on`, for a command that finds this file in place of /etc/hosts."""
        return [*self.on(name), "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', file]
