"""The services as Compose 1.29 and the current Compose both read them. Their mounts are the caller's."""

from collections.abc import Mapping, Sequence
from typing import Any

from dnadmm_cli.deploy.services import DASHBOARD_PORT, PROBE, SITE_VARIABLES, Service

FILE = "docker-compose.yml"

# The same inside and outside the container, so that the link that the coordinator logs works on the host.
HOST_PORT = f"${{DNADMM_PORT:-{DASHBOARD_PORT}}}"

DASHBOARD = f"127.0.0.1:{HOST_PORT}:{HOST_PORT}"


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


def document(
    image: str, particulars: Mapping[Service, dict[str, Any]], apart: Sequence[Service] = ()
) -> dict[str, Any]:
    """Each of the sites `apart` has a network of its own, on which there is no other site."""
    inner = [site.host for site in apart] or ["study"]
    return {
        "services": {
            service.host: _service(service, image, [service.host] if service in apart else inner) | own
            for service, own in particulars.items()
        },
        # Agents have no route beyond the study. A port can only be published from a network that has one.
        "networks": {name: {"internal": True} for name in inner} | {"dashboard": {}},
    }


def _service(service: Service, image: str, networks: list[str]) -> dict[str, Any]:
    # A standing service has no verdict to tell from a crash, so Docker itself can restart it.
    life: dict[str, Any] = (
        {"restart": "unless-stopped"}
        if service.standing
        else {"entrypoint": ["python3", "-m", "dnadmm_cli.deploy.supervisor"]}
    )
    health = {"test": ["CMD", *PROBE], "interval": "10s", "timeout": "20s", "start_period": "60s"}
    return confined(image) | {
        **life,
        "command": service.arguments(HOST_PORT),
        **({"environment": SITE_VARIABLES} if service.is_site else {"healthcheck": health}),
        **(
            {"networks": networks}
            if service.is_agent or service.is_relay
            else {"networks": [*networks, "dashboard"], "ports": [DASHBOARD]}
        ),
    }
