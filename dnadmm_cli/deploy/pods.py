"""The pod of each service, within Kubernetes' `restricted` security standard."""

from typing import Any

from dnadmm_cli.deploy.services import DATA, IMAGE_USER, OUT, PROBE, STUDY, TABLE_FILE, TLS, Service

STUDY_LABELS = {"app.kubernetes.io/name": "dn-admm"}
STUDY_MAP = "dn-admm-study"


def labels(service: Service) -> dict[str, str]:
    return STUDY_LABELS | {"app.kubernetes.io/component": service.host}


def output_claim(service: Service) -> str:
    return f"{service.host}-out"


def coordinator(service: Service, image: str) -> dict[str, Any]:
    return _pod(service, image, "Always", [], [])


def agent(service: Service, image: str, claim: str, path: str) -> dict[str, Any]:
    """It sees one file of the claim. The claim itself is read-only too, or `fsGroup` would chown it."""
    volume = {"name": "input", "persistentVolumeClaim": {"claimName": claim, "readOnly": True}}
    mount = {"name": "input", "mountPath": f"{DATA}/{TABLE_FILE}", "subPath": path, "readOnly": True}
    return _pod(service, image, "Never", [volume], [mount])


def _pod(
    service: Service, image: str, restart: str, volumes: list[dict[str, Any]], mounts: list[dict[str, Any]]
) -> dict[str, Any]:
    # Kubernetes' own gRPC probe has no certificate to show.
    probe = {"exec": {"command": list(PROBE)}, "periodSeconds": 20, "timeoutSeconds": 20}
    container = {
        "name": "dnadmm",
        "image": image,
        "args": service.arguments(),
        "readinessProbe": probe,
        "livenessProbe": probe | {"initialDelaySeconds": 60, "failureThreshold": 6},
        "resources": {"requests": {"cpu": "250m", "memory": "256Mi"}},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [
            *mounts,
            {"name": "study", "mountPath": STUDY, "readOnly": True},
            {"name": "tls", "mountPath": TLS, "readOnly": True},
            {"name": "out", "mountPath": OUT},
            {"name": "tmp", "mountPath": "/tmp"},
        ],
    }
    spec = {
        "restartPolicy": restart,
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
            {"name": "study", "configMap": {"name": STUDY_MAP}},
            {"name": "tls", "secret": {"secretName": service.host, "defaultMode": 0o440}},
            {"name": "out", "persistentVolumeClaim": {"claimName": output_claim(service)}},
            {"name": "tmp", "emptyDir": {}},
        ],
    }
    return {"metadata": {"labels": labels(service)}, "spec": spec}
