"""The `docker-compose.yml` at the root. Run as a module, it prints that file."""

from typing import Any

from dnadmm.net.tls.issuing import CA_FOLDER
from dnadmm_cli.deploy import compose, demo_setup, folder
from dnadmm_cli.deploy.notation import to_yaml
from dnadmm_cli.deploy.services import DATA, OUT, STUDY, TLS, Service

_HEADING = """\
# The demo: `docker compose up`, then open the link that it prints. See docs/containers.md.
# Generated: python -m dnadmm_cli.deploy.demo_file > docker-compose.yml
"""
_IMAGE = "${DNADMM_IMAGE:-dn-admm}"
_BUILT_HERE = {"pull_policy": "never"}
_SETUP = "setup"


def text() -> str:
    document = compose.document(_IMAGE, {service: _particulars(service) for service in demo_setup.SERVICES})
    document["services"] = {_SETUP: _setup(), **document["services"]}
    return _HEADING + to_yaml(document | {"volumes": {name: {} for name in _volumes()}})


def _particulars(service: Service) -> dict[str, Any]:
    table = [f"{service.host}-data:{DATA}:ro"] if service.is_agent else []
    own = [f"{service.host}-tls:{TLS}:ro", f"./{folder.OUT}/{service.host}:{OUT}"]
    return _BUILT_HERE | {
        "depends_on": {_SETUP: {"condition": "service_completed_successfully"}},
        "volumes": [*table, f"study:{STUDY}:ro", *own],
    }


def _volumes() -> dict[str, str]:
    """Each volume, and its folder in the set-up's container."""
    hosts = [service.host for service in demo_setup.SERVICES]
    return {
        "study": folder.STUDY,
        "ca": f"{folder.CERTS}/{CA_FOLDER}",
        **{f"{host}-tls": f"{folder.CERTS}/{host}" for host in hosts},
        **{f"{host}-data": f"{demo_setup.TABLES}/{host}" for host in hosts[1:]},
    }


def _setup() -> dict[str, Any]:
    """Docker makes volumes and missing folders as root, so it takes root to hand them over."""
    root = demo_setup.ROOT
    return compose.confined(_IMAGE) | {
        **_BUILT_HERE,
        "build": {"context": ".", "args": {"BASE": "${DNADMM_BASE:-python:3.11-slim}"}},
        "entrypoint": ["python3", "-m", demo_setup.__name__],
        "command": [compose.HOST_PORT],
        "user": "0:0",
        "cap_add": ["CHOWN", "DAC_OVERRIDE", "FOWNER"],
        "network_mode": "none",
        "volumes": [
            *(f"{name}:{root}/{path}" for name, path in _volumes().items()),
            f"./{folder.OUT}:{root}/{folder.OUT}",
            f"./{compose.FILE}:{root}/{compose.FILE}:ro",
        ],
    }


if __name__ == "__main__":
    print(text(), end="")
