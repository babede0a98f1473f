"""Build the pod template of each service, within Kubernetes' `restricted` security standard."""

from typing import Any

from dnadmm_cli.deploy import supervisor
from dnadmm_cli.deploy.services import (
    DATA_MOUNT,
    IMAGE_USER,
    OUT_MOUNT,
    PROBE,
    SITE_MOUNT,
    SITE_VARIABLES,
    STUDY_MOUNT,
    TABLE_FILE,
    TLS_MOUNT,
    Service,
)

STUDY_LABELS = {"app.kubernetes.io/name": "dn-admm"}
COMPONENT_LABEL = "app.kubernetes.io/component"
STUDY_CONFIG_MAP = "dn-admm-study"


def labels(service: Service) -> dict[str, str]:
    return STUDY_LABELS | {COMPONENT_LABEL: service.host}


def output_claim_name(service: Service) -> str:
    return f"{service.host}-out"


def site_config_map_name(site: Service) -> str:
    return f"{site.host}-site"


def pod_without_table(service: Service, image: str) -> dict[str, Any]:
    """Return the pod of the coordinator or the relay."""
    volumes, mounts = _usual_volumes(service)
    return _pod(service, image, volumes, mounts)


def pod_with_table(service: Service, image: str, claim: str, path: str) -> dict[str, Any]:
    """Return the pod of an agent, which sees only the file at `path` of the volume claim `claim`.

    The claim is read-only as well as the mount, or `fsGroup` would change the group of its files.
    """
    volumes, mounts = _usual_volumes(service)
    table_volume = {"name": "input", "persistentVolumeClaim": {"claimName": claim, "readOnly": True}}
    table_mount = {
        "name": "input",
        "mountPath": f"{DATA_MOUNT}/{TABLE_FILE}",
        "subPath": path,
        "readOnly": True,
    }
    return _pod(service, image, [table_volume, *volumes], [table_mount, *mounts])


def _usual_volumes(service: Service) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Return the volumes and their mounts for the site's file or study, any output, the key and `/tmp`."""
    volumes: list[dict[str, Any]] = []
    mounts: list[dict[str, Any]] = []
    if service.is_standing_site:
        # This mount has no subPath, or a running site would not see an edit.
        volumes.append({"name": "site", "configMap": {"name": site_config_map_name(service)}})
        mounts.append({"name": "site", "mountPath": SITE_MOUNT, "readOnly": True})
    else:
        volumes.append({"name": "study", "configMap": {"name": STUDY_CONFIG_MAP}})
        mounts.append({"name": "study", "mountPath": STUDY_MOUNT, "readOnly": True})
    if not service.is_relay:
        volumes.append({"name": "out", "persistentVolumeClaim": {"claimName": output_claim_name(service)}})
        mounts.append({"name": "out", "mountPath": OUT_MOUNT})
    volumes.append({"name": "tls", "secret": {"secretName": service.host, "defaultMode": 0o440}})
    mounts.append({"name": "tls", "mountPath": TLS_MOUNT, "readOnly": True})
    volumes.append({"name": "tmp", "emptyDir": {}})
    mounts.append({"name": "tmp", "mountPath": "/tmp"})
    return volumes, mounts


def _pod(
    service: Service, image: str, volumes: list[dict[str, Any]], mounts: list[dict[str, Any]]
) -> dict[str, Any]:
    """Return a pod template with one container, which runs as the image's user with no API token."""
    spec = {
        "restartPolicy": "Never" if _is_job(service) else "Always",
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": IMAGE_USER,
            "runAsGroup": IMAGE_USER,
            "fsGroup": IMAGE_USER,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [_container(service, image, mounts)],
        "volumes": volumes,
    }
    return {"metadata": {"labels": labels(service)}, "spec": spec}


def _container(service: Service, image: str, mounts: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the container that runs `dnadmm`. A standing site has no port that a probe could ask."""
    container: dict[str, Any] = {"name": "dnadmm", "image": image}
    if _is_job(service):
        container["command"] = ["python3", "-m", supervisor.__name__, supervisor.JOB_FLAG]
    container["args"] = service.arguments()
    if service.is_standing_site:
        container["env"] = [{"name": name, "value": value} for name, value in SITE_VARIABLES.items()]
    else:
        # This runs `dnadmm probe`, since Kubernetes' own gRPC probe has no certificate to show.
        probe = {"exec": {"command": list(PROBE)}, "periodSeconds": 20, "timeoutSeconds": 20}
        container["readinessProbe"] = probe
        container["livenessProbe"] = probe | {"initialDelaySeconds": 60, "failureThreshold": 6}
    container["resources"] = {"requests": {"cpu": "250m", "memory": "256Mi"}}
    container["securityContext"] = {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }
    container["volumeMounts"] = mounts
    return container


def _is_job(service: Service) -> bool:
    """Return whether the service ends with its study. All others run until they are stopped."""
    return service.is_agent and not service.standing
