"""Build the Compose document that both the demo and a user's project start from.

Compose 1.29 and the current Compose must both be able to read it. The caller adds each service's mounts.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from dnadmm_cli.deploy.services import DASHBOARD_PORT, PROBE, SITE_VARIABLES, Service

FILE = "docker-compose.yml"

# The dashboard's port is the same inside and outside the container, so that the link that the coordinator
# logs works on the host.
HOST_PORT = f"${{DNADMM_PORT:-{DASHBOARD_PORT}}}"

DASHBOARD_MAPPING = f"127.0.0.1:{HOST_PORT}:{HOST_PORT}"


def escape_variables(text: str) -> str:
    """Escape `text`, so that Compose does not take any of it for a variable."""
    return text.replace("$", "$$")


def confined_container(image: str) -> dict[str, Any]:
    """Return the settings of a container that has no privileges and a read-only root file system."""
    return {
        "image": image,
        "read_only": True,
        "tmpfs": ["/tmp"],
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
    }


def document(
    image: str, extra_settings: Mapping[Service, dict[str, Any]], isolated_sites: Sequence[Service] = ()
) -> dict[str, Any]:
    """Return a document with a container for each key of `extra_settings`, whose value overrides the usual.

    All services share one network, unless there are `isolated_sites`. Each of those has a network of its
    own, which it shares with the coordinator and the relay but with no other site.
    """
    internal_networks = [site.host for site in isolated_sites] or ["study"]
    services = {}
    for service, extra in extra_settings.items():
        own_networks = [service.host] if service in isolated_sites else internal_networks
        services[service.host] = _usual_settings(service, image, own_networks) | extra
    # Agents have no route beyond the study. A port can only be published from a network that has one.
    networks = {name: {"internal": True} for name in internal_networks} | {"dashboard": {}}
    return {"services": services, "networks": networks}


def _usual_settings(service: Service, image: str, networks: list[str]) -> dict[str, Any]:
    """Return how a service's container is started, restarted, checked and connected."""
    settings = confined_container(image)
    if service.standing:
        # It never ends with a result that must be told from a crash, so Docker itself can restart it.
        settings["restart"] = "unless-stopped"
    else:
        settings["entrypoint"] = ["python3", "-m", "dnadmm_cli.deploy.supervisor"]
    settings["command"] = service.arguments(HOST_PORT)
    if service.is_standing_site:
        settings["environment"] = SITE_VARIABLES
    else:
        settings["healthcheck"] = {
            "test": ["CMD", *PROBE],
            "interval": "10s",
            "timeout": "20s",
            "start_period": "60s",
        }
    if service.is_coordinator:
        settings["networks"] = [*networks, "dashboard"]
        settings["ports"] = [DASHBOARD_MAPPING]
    else:
        settings["networks"] = networks
    return settings
