"""Say what runs in each container and where it finds its files, whichever platform starts it."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from dnadmm.net.tls.bundle import COORDINATOR, RELAY, RELAY_FOLDER

IMAGE_USER = 10001  # and group, as in the Dockerfile
PORT = 7000  # where every member listens for the others
DASHBOARD_PORT = 8000

# These are the folders inside a container, and the names of the files in them.
TLS_MOUNT = "/tls"
STUDY_MOUNT = "/study"
OUT_MOUNT = "/out"
DATA_MOUNT = "/data"
SITE_MOUNT = "/site"
STUDY_FILE = "study.toml"
CONSORTIUM_FILE = "consortium.toml"
SITE_FILE = "site.toml"
TOKEN_FILE = "token"
TABLE_FILE = "table"  # a table's format is told by its content, so it needs no suffix

SITE_PATH = f"{SITE_MOUNT}/{SITE_FILE}"
SITE_VARIABLES = {"DNADMM_SITE": SITE_PATH}  # for `dnadmm site pending` and `log`
COORDINATOR_ADDRESS = f"{COORDINATOR}:{PORT}"

PROBE = ("dnadmm", "probe", f"127.0.0.1:{PORT}", f"--tls={TLS_MOUNT}")

_LABEL_LENGTH = 32  # leaves room for prefixes and suffixes in the 63 characters of a DNS label


def dns_label(text: str) -> str:
    """Turn any text into something that can be part of a DNS name.

    Text that has to change gets its hash after `--`. Unchanged text never has `--`, so different texts get
    different labels.
    """
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    slug = "-".join(re.findall(r"[a-z0-9]+", plain))[:_LABEL_LENGTH].rstrip("-")
    if slug and slug == text:
        return text
    digest = hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()
    return f"{slug or 'x'}--{digest[:8]}"


@dataclass(frozen=True)
class Service:
    """A service is one container of a deployment: the coordinator, an agent or the relay."""

    member: str  # the name in the study and in the certificate
    standing: bool = False  # whether it belongs to a standing consortium, and not to one study

    @property
    def is_coordinator(self) -> bool:
        return self.member == COORDINATOR

    @property
    def is_agent(self) -> bool:
        return self.member not in (COORDINATOR, RELAY)

    @property
    def is_standing_site(self) -> bool:
        """A standing site has its own file in place of the study, and no open port between studies."""
        return self.standing and self.is_agent

    @property
    def is_relay(self) -> bool:
        """The relay has its key and the study, and no table or output."""
        return self.member == RELAY

    @property
    def host(self) -> str:
        """Return the container's host name, which is also the name of its folders.

        An agent's has a prefix, so that a site may safely be called `localhost`, `1` or `ca`.
        """
        if self.is_agent:
            return f"agent-{dns_label(self.member)}"
        return RELAY_FOLDER if self.is_relay else COORDINATOR

    def arguments(self, dashboard_port: int | str = DASHBOARD_PORT) -> list[str]:
        """Return the arguments with which the container runs `dnadmm`."""
        if self.is_standing_site:
            return ["site", "serve", SITE_PATH]
        listening = [f"--listen=0.0.0.0:{PORT}", f"--tls={TLS_MOUNT}"]
        members_file = f"{STUDY_MOUNT}/{CONSORTIUM_FILE if self.standing else STUDY_FILE}"
        if self.is_relay:
            return ["relay", f"--study={members_file}", *listening]
        if self.is_agent:
            files = [f"--data={DATA_MOUNT}/{TABLE_FILE}", f"--study={members_file}", f"--out={OUT_MOUNT}"]
            addresses = [f"--coordinator={COORDINATOR_ADDRESS}", f"--advertise={self.host}:{PORT}"]
            return ["agent", f"--name={self.member}", *files, *addresses, *listening]
        dashboard = [f"--dashboard=0.0.0.0:{dashboard_port}", f"--token-file={TLS_MOUNT}/{TOKEN_FILE}"]
        keep_running = "--standing" if self.standing else "--stay"
        return ["coordinator", members_file, f"--state={OUT_MOUNT}", *dashboard, keep_running, *listening]


RELAY_ADDRESS = f"{Service(RELAY).host}:{PORT}"


def services_for(agents: Sequence[str], relay: bool = False, standing: bool = False) -> list[Service]:
    """Return the services of a deployment: first the coordinator, then the agents, and last any relay."""
    members = [COORDINATOR, *agents]
    if relay:
        members.append(RELAY)
    return [Service(member, standing) for member in members]


def dashboard_link(token: str, port: int | str = DASHBOARD_PORT) -> str:
    return f"http://127.0.0.1:{port}/?token={token}"
