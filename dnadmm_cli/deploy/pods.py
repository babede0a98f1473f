"""The pod of each service, within Kubernetes' `restricted` security standard."""

from typing import Any

from dnadmm_cli.deploy import supervisor
from dnadmm_cli.deploy.services import (
    DATA,
    IMAGE_USER,
    OUT,
    PROBE,
    SITE,
    SITE_VARIABLES,
    STUDY,
    TABLE_FILE,
    TLS,
    Service,
)

STUDY_LABELS = {"app.kubernetes.io/name": "dn-admm"}
COMPONENT = "app.kubernetes.io/component"
STUDY_MAP = "dn-admm-study"


def labels(service: Service) -> dict[str, str]:
    return STUDY_LABELS | {COMPONENT: service.host}


def output_claim(service: Service) -> str:
    return f"{service.host}-out"


def site_map(site: Service) -> str:
    return f"{site.host}-site"


def staying(service: Service, image: str) -> dict[str, Any]:
    return _pod(service, image, [], [])


def agent(service: Service, image: str, claim: str, path: str) -> dict[str, Any]:
    """It sees one file of the claim. The claim itself is read-only too, or `fsGroup` would chown it."""
    volume = {"name": "input", "persistentVolumeClaim": {"claimName": claim, "readOnly": True}}
    mount = {"name": "input", "mountPath": f"{DATA}/{TABLE_FILE}", "subPath": path, "readOnly": True}
    return _pod(service, image, [volume], [mount])


def _pod(
    service: Service, image: str, volumes: list[dict[str, Any]], mounts: list[dict[str, Any]]
) -> dict[str, Any]:
    # Kubernetes' own gRPC probe has no certificate to show.
    probe = {"exec": {"command": list(PROBE)}, "periodSeconds": 20, "timeoutSeconds": 20}
    probes = {
        "readinessProbe": probe,
        "livenessProbe": probe | {"initialDelaySeconds": 60, "failureThreshold": 6},
    }
    variables = {"env": [{"name": name, "value": value} for name, value in SITE_VARIABLES.items()]}
    is_job = service.is_agent and not service.standing
    # With no subPath, or a running site would not see an edit.
    name, source, path = ("site", site_map(service), SITE) if service.is_site else ("study", STUDY_MAP, STUDY)
    volumes = [*volumes, {"name": name, "configMap": {"name": source}}]
    mounts = [*mounts, {"name": name, "mountPath": path, "readOnly": True}]
    if not service.is_relay:
        volumes.append({"name": "out", "persistentVolumeClaim": {"claimName": output_claim(service)}})
        mounts.append({"name": "out", "mountPath": OUT})
    container = {
        "name": "dnadmm",
        "image": image,
        **({"command": ["python3", "-m", supervisor.__name__, supervisor.JOB]} if is_job else {}),
        "args": service.arguments(),
        **(variables if service.is_site else probes),
        "resources": {"requests": {"cpu": "250m", "memory": "256Mi"}},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [
            *mounts,
            {"name": "tls", "mountPath": TLS, "readOnly": True},
            {"name": "tmp", "mountPath": "/tmp"},
        ],
    }
    spec = {
        "restartPolicy": "Never" if is_job else "Always",
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            **dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), IMAGE_USER),
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [container],
        "volumes": [
            *volumes,
            {"name": "tls", "secret": {"secretName": service.host, "defaultMode": 0o440}},
            {"name": "tmp", "emptyDir": {}},
        ],
    }
    return {"metadata": {"labels": labels(service)}, "spec": spec}
