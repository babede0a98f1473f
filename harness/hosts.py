"""Test hosts in network namespaces, joined by a bridge in a namespace of its own. No packet leaves them."""

import itertools
import os
import shutil
import subprocess
import sys

_SERIAL = itertools.count()


def available():
    """Say whether hosts can be made here, which takes root and the commands `ip` and `nft`."""
    return os.geteuid() == 0 and bool(shutil.which("ip") and shutil.which("nft"))


class Hosts:
    """One network namespace for each name. As a context manager, it creates them and deletes them.

    Each host's `eth0` is wired to a port of `bridge0`, in a further namespace that is named "hub".
    """

    def __init__(self, names):
        self.names = list(names)
        self._prefix = f"dnadmm-{os.getpid()}-{next(_SERIAL)}"

    def __enter__(self):
        try:
            self._build()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in ("hub", *self.names):
            subprocess.run(["ip", "netns", "delete", self._namespace(name)], capture_output=True)

    def _build(self):
        for name in ("hub", *self.names):
            subprocess.run(["ip", "netns", "add", self._namespace(name)], check=True)
        self.ip("hub", "link add bridge0 up type bridge")
        for at, name in enumerate(self.names):
            namespace = self._namespace(name)
            add_cable = f"link add port{at} up master bridge0 type veth peer eth0 netns {namespace}"
            add_address = f"address add {self.address(name)}/24 dev eth0"
            self.ip("hub", add_cable)
            self.ip(name, add_address, "link set eth0 up", "link set lo up")

    def _namespace(self, name):
        return f"{self._prefix}-{name}"

    def address(self, name):
        return f"198.18.0.{self.names.index(name) + 1}"  # the range set aside for network tests

    def on(self, name):
        """Return the words to put before a command so that it runs on this host."""
        return ["ip", "netns", "exec", self._namespace(name)]

    def ip(self, name, *commands):
        """Run these subcommands of `ip` on this host."""
        command = ["ip", "-n", self._namespace(name), "-batch", "-"]
        subprocess.run(command, input="\n".join(commands), text=True, check=True)

    def filter(self, name, *rules, leaving=()):
        """Replace the rules for the packets that arrive at this host, and for those that leave it."""
        chains = _chain("input", rules) + _chain("output", leaving)
        script = f"flush ruleset\ntable inet test {{\n{chains}}}\n"
        subprocess.run([*self.on(name), "nft", "-f", "-"], input=script, text=True, check=True)

    def close(self, name, but_to=()):
        """Give the host a hospital's firewall, which lets nothing in but answers.

        If `but_to` names hosts, it also lets packets out to those hosts only.
        """
        ways_out = [f"ip daddr {self.address(other)} accept" for other in but_to]
        leaving = [*ways_out, "oifname eth0 drop"] if but_to else []
        self.filter(name, "ct state established accept", "iifname eth0 drop", leaving=leaving)

    def connects(self, name, other, port):
        """Say whether the host `name` can open a TCP connection to a port of the host `other`."""
        program = f"import socket; socket.create_connection(('{self.address(other)}', {port}), 0.5)"
        attempt = subprocess.run([*self.on(name), sys.executable, "-c", program], capture_output=True)
        return attempt.returncode == 0

    def knowing(self, name, file):
        """Return a prefix as `on` does, with which the command also finds `file` in place of /etc/hosts."""
        return [*self.on(name), "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', file]


def _chain(hook, rules):
    """Write an nftables chain that applies the rules at a hook, which is "input" or "output"."""
    statements = "; ".join([f"type filter hook {hook} priority 0", *rules])
    return f"chain {hook} {{ {statements}; }}\n"
