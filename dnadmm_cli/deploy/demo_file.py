"""Generate the demo's `docker-compose.yml`, at the root of the repository. Run this module to print it."""

from typing import Any

from dnadmm.net.tls.issuing import CA_FOLDER
from dnadmm_cli.deploy import compose, demo_setup
from dnadmm_cli.deploy.deployment import STUDY_FOLDER
from dnadmm_cli.deploy.file_formats import to_yaml
from dnadmm_cli.deploy.folder import CERTS_FOLDER, OUT_FOLDER
from dnadmm_cli.deploy.services import DATA_MOUNT, OUT_MOUNT, STUDY_MOUNT, TLS_MOUNT, Service

_HEADING = """\
# The demo: `docker compose up`, then open the link that it prints. See docs/containers.md.
# Generated: python -m dnadmm_cli.deploy.demo_file > docker-compose.yml
"""
_IMAGE = "${DNADMM_IMAGE:-dn-admm}"
_BUILT_HERE = {"pull_policy": "never"}
_SETUP = "setup"


def text() -> str:
    """Return the text of the file: the set-up service, the coordinator and agents, and their volumes."""
    extra_settings = {service: _extra_settings(service) for service in demo_setup.SERVICES}
    document = compose.document(_IMAGE, extra_settings)
    document["services"] = {_SETUP: _setup_service(), **document["services"]}
    document["volumes"] = {name: {} for name in _volume_folders()}
    return _HEADING + to_yaml(document)


def _extra_settings(service: Service) -> dict[str, Any]:
    """Make a service wait for the set-up, and mount the study and its own table, key and output."""
    volumes = []
    if service.is_agent:
        volumes.append(f"{service.host}-data:{DATA_MOUNT}:ro")
    volumes += [
        f"study:{STUDY_MOUNT}:ro",
        f"{service.host}-tls:{TLS_MOUNT}:ro",
        f"./{OUT_FOLDER}/{service.host}:{OUT_MOUNT}",
    ]
    return _BUILT_HERE | {
        "depends_on": {_SETUP: {"condition": "service_completed_successfully"}},
        "volumes": volumes,
    }


def _volume_folders() -> dict[str, str]:
    """Map the name of each volume to its folder in the set-up's container."""
    hosts = [service.host for service in demo_setup.SERVICES]
    agent_hosts = [service.host for service in demo_setup.SERVICES if service.is_agent]
    return {
        "study": STUDY_FOLDER,
        "ca": f"{CERTS_FOLDER}/{CA_FOLDER}",
        **{f"{host}-tls": f"{CERTS_FOLDER}/{host}" for host in hosts},
        **{f"{host}-data": f"{demo_setup.TABLES_FOLDER}/{host}" for host in agent_hosts},
    }


def _setup_service() -> dict[str, Any]:
    """Return the service that builds the image and fills the volumes.

    It runs as root, because Docker makes volumes and missing folders as root and they must be handed over.
    """
    root = demo_setup.ROOT
    return compose.confined_container(_IMAGE) | {
        **_BUILT_HERE,
        "build": {"context": ".", "args": {"BASE": "${DNADMM_BASE:-python:3.11-slim}"}},
        "entrypoint": ["python3", "-m", demo_setup.__name__],
        "command": [compose.HOST_PORT],
        "user": "0:0",
        "cap_add": ["CHOWN", "DAC_OVERRIDE", "FOWNER"],
        "network_mode": "none",
        "volumes": [
            *(f"{name}:{root}/{path}" for name, path in _volume_folders().items()),
            f"./{OUT_FOLDER}:{root}/{OUT_FOLDER}",
            f"./{compose.FILE}:{root}/{compose.FILE}:ro",
        ],
    }


if __name__ == "__main__":
    print(text(), end="")
