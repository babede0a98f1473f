"""The services as Compose 1.29 and the current Compose both read them. Their mounts are the caller's."""

from collections.abc import Mapping
from typing import Any

from dnadmm_cli.deploy.services import DASHBOARD_PORT, PROBE, Service

FILE = "docker-compose.yml"

# The same inside and outside the container, so that the link that the coordinator logs works on the host.
HOST_PORT = f"${{DNADMM_PORT:-{DASHBOARD_PORT}}}"


def literal(text: str) -> str:
    """Text in which Compose will find no variable."""
    return text.replace("$", "$$")


def confined(image: str) -> dict[str, Any]:
    return {
        "image": image,
        "read_only": True,
        "tmpfs": ["/tmp"],
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
    }


def document(image: str, particulars: Mapping[Service, dict[str, Any]]) -> dict[str, Any]:
    return {
        "services": {service.host: _service(service, image) | own for service, own in particulars.items()},
        # Agents have no route beyond the study. A port can only be published from a network that has one.
        "networks": {"study": {"internal": True}, "dashboard": {}},
    }


def _service(service: Service, image: str) -> dict[str, Any]:
    return confined(image) | {
        "entrypoint": ["python3", "-m", "dnadmm_cli.deploy.supervisor"],
        "command": service.arguments(HOST_PORT),
        "healthcheck": {"test": ["CMD", *PROBE], "interval": "10s", "timeout": "20s", "start_period": "60s"},
        **(
            {"networks": ["study"]}
            if service.is_agent or service.is_relay
            else {"networks": ["study", "dashboard"], "ports": [f"127.0.0.1:{HOST_PORT}:{HOST_PORT}"]}
        ),
    }
