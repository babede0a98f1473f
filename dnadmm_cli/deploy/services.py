"""What runs in each container and where it finds its files, whichever platform starts it."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from dnadmm.net.tls.bundle import COORDINATOR, RELAY, RELAY_FOLDER

IMAGE_USER = 10001  # and group, as in the Dockerfile
PORT, DASHBOARD_PORT = 7000, 8000

# Inside a container. A table's format is told by its content, so its name there can be fixed.
TLS, STUDY, OUT, DATA, SITE = "/tls", "/study", "/out", "/data", "/site"
STUDY_FILE, TOKEN_FILE, TABLE_FILE = "study.toml", "token", "table"
CONSORTIUM_FILE, SITE_FILE = "consortium.toml", "site.toml"

SITE_PATH = f"{SITE}/{SITE_FILE}"
SITE_VARIABLES = {"DNADMM_SITE": SITE_PATH}  # for `dnadmm site pending` and `log`
COORDINATOR_ADDRESS = f"{COORDINATOR}:{PORT}"

PROBE = ("dnadmm", "probe", f"127.0.0.1:{PORT}", f"--tls={TLS}")

_LABEL_LENGTH = 32  # leaves room for prefixes and suffixes in the 63 characters of a DNS label


def label(text: str) -> str:
    """Part of a DNS name. Text that has to change gets a hash after `--`, which unchanged text never has."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    slug = "-".join(re.findall(r"[a-z0-9]+", plain))[:_LABEL_LENGTH].rstrip("-")
    if slug and slug == text:
        return text
    return f"{slug or 'x'}--{hashlib.sha256(text.encode(errors='surrogatepass')).hexdigest()[:8]}"


@dataclass(frozen=True)
class Service:
    member: str  # the name in the study and in the certificate
    standing: bool = False

    @property
    def is_agent(self) -> bool:
        return self.member not in (COORDINATOR, RELAY)

    @property
    def is_site(self) -> bool:
        """A standing one. It has its own file in place of the study, and no open port between studies."""
        return self.standing and self.is_agent

    @property
    def is_relay(self) -> bool:
        """It has its key and the study, and no table or output."""
        return self.member == RELAY

    @property
    def host(self) -> str:
        """Also its folders' name. With the prefix, `localhost`, `1` and `ca` are names like any other."""
        if self.is_agent:
            return f"agent-{label(self.member)}"
        return RELAY_FOLDER if self.is_relay else COORDINATOR

    def arguments(self, dashboard_port: int | str = DASHBOARD_PORT) -> list[str]:
        """Of `dnadmm`."""
        listening = [f"--listen=0.0.0.0:{PORT}", f"--tls={TLS}"]
        members = f"{STUDY}/{CONSORTIUM_FILE if self.standing else STUDY_FILE}"
        if self.is_site:
            return ["site", "serve", SITE_PATH]
        if self.is_relay:
            return ["relay", f"--study={members}", *listening]
        if self.is_agent:
            addresses = [f"--coordinator={COORDINATOR_ADDRESS}", f"--advertise={self.host}:{PORT}"]
            files = [f"--data={DATA}/{TABLE_FILE}", f"--study={members}", f"--out={OUT}"]
            return ["agent", f"--name={self.member}", *files, *addresses, *listening]
        dashboard = [f"--dashboard=0.0.0.0:{dashboard_port}", f"--token-file={TLS}/{TOKEN_FILE}"]
        life = "--standing" if self.standing else "--stay"
        return ["coordinator", members, f"--state={OUT}", *dashboard, life, *listening]


RELAY_ADDRESS = f"{Service(RELAY).host}:{PORT}"


def services(agents: Sequence[str], relay: bool = False, standing: bool = False) -> list[Service]:
    return [Service(member, standing) for member in (COORDINATOR, *agents, *[RELAY] * relay)]


def dashboard_link(token: str, port: int | str = DASHBOARD_PORT) -> str:
    return f"http://127.0.0.1:{port}/?token={token}"
