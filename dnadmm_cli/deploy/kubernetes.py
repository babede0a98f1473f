"""A study's manifests. They hold no key: `kubectl apply -k` makes the Secrets from the files in `certs`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from dnadmm.ending import Exit
from dnadmm.tls.bundle import CA_FILE, CERTIFICATE_FILE, COORDINATOR, KEY_FILE
from dnadmm_cli.deploy import folder, pods
from dnadmm_cli.deploy.notation import to_yaml
from dnadmm_cli.deploy.services import PORT, TOKEN_FILE, Service, services
from dnadmm_cli.deploy.storage import Storage
from dnadmm_cli.deploy.supervisor import RESTARTS

Manifest: TypeAlias = dict[str, Any]

_SIZE = {"storage": "1Gi"}


@dataclass(frozen=True)
class Cluster:
    namespace: str
    image: str

    def write(self, out: Path, study: Mapping[str, str], data: Mapping[str, Storage], relay: bool) -> str:
        """`study` has the texts of the study's files, and `data` each agent's table. Returns the token."""
        members = services(list(data), relay)
        manifests = {"network-policy.yaml": to_yaml(self._policy())}
        for service in members:
            work = self._agent(service, data[service.member]) if service.is_agent else [self._stay(service)]
            output = [] if service.is_relay else [self._output(service)]
            manifests[f"{service.host}.yaml"] = to_yaml(self._address(service), *output, *work)
        texts = {f"{folder.STUDY}/{name}": text for name, text in study.items()}
        kustomization = {
            "apiVersion": "kustomize.config.k8s.io/v1beta1",
            "kind": "Kustomization",
            "namespace": self.namespace,
            "resources": list(manifests),
            "configMapGenerator": [{"name": pods.STUDY_MAP, "files": list(texts)}],
            "secretGenerator": [_secret(service) for service in members],
        }
        return folder.write(out, manifests | texts | {"kustomization.yaml": to_yaml(kustomization)}, members)

    def _manifest(self, version: str, kind: str, name: str, spec: dict[str, Any]) -> Manifest:
        place = {} if kind == "PersistentVolume" else {"namespace": self.namespace}
        metadata = {"name": name, **place, "labels": pods.STUDY_LABELS}
        return {"apiVersion": version, "kind": kind, "metadata": metadata, "spec": spec}

    def _policy(self) -> Manifest:
        """Members reach each other and DNS. The dashboard is left to `kubectl port-forward`."""
        members, ports = {"matchLabels": pods.STUDY_LABELS}, [{"protocol": "TCP", "port": PORT}]
        dns = [{"protocol": protocol, "port": 53} for protocol in ("UDP", "TCP")]
        spec = {
            "podSelector": members,
            "policyTypes": ["Ingress", "Egress"],
            "ingress": [{"from": [{"podSelector": members}], "ports": ports}],
            "egress": [{"to": [{"podSelector": members}], "ports": ports}, {"ports": dns}],
        }
        return self._manifest("networking.k8s.io/v1", "NetworkPolicy", "dn-admm", spec)

    def _address(self, service: Service) -> Manifest:
        """Members retry by themselves, so a slow probe need not cut one off."""
        ports = [{"name": "members", "port": PORT}]
        spec = {"selector": pods.labels(service), "ports": ports, "publishNotReadyAddresses": True}
        return self._manifest("v1", "Service", service.host, spec)

    def _output(self, service: Service) -> Manifest:
        spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": _SIZE}}
        return self._manifest("v1", "PersistentVolumeClaim", pods.output_claim(service), spec)

    def _stay(self, service: Service) -> Manifest:
        spec = {
            "replicas": 1,
            "strategy": {"type": "Recreate"},  # two would share the state, or split the relay's pairs
            "selector": {"matchLabels": pods.labels(service)},
            "template": pods.staying(service, self.image),
        }
        return self._manifest("apps/v1", "Deployment", service.host, spec)

    def _agent(self, agent: Service, table: Storage) -> list[Manifest]:
        """A crash or a stop is retried and an eviction is free, but a verdict ends the Job."""
        claim = f"{agent.host}-node" if table.on_node else table.name
        within = table.path.name if table.on_node else str(table.path.relative_to("/"))
        verdicts = {"operator": "In", "values": [int(status) for status in Exit if status]}
        rules = [
            {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
            {"action": "FailJob", "onExitCodes": verdicts},
        ]
        spec = {
            "backoffLimit": RESTARTS,
            "podFailurePolicy": {"rules": rules},
            "template": pods.agent(agent, self.image, claim, within),
        }
        job = self._manifest("batch/v1", "Job", agent.host, spec)
        return [*self._on_node(claim, table), job] if table.on_node else [job]

    def _on_node(self, claim: str, table: Storage) -> list[Manifest]:
        """A local volume draws the pod to its node. It is reserved, or any claim could take the data."""
        name, both = f"{self.namespace}.{claim}", {"accessModes": ["ReadWriteOnce"], "storageClassName": ""}
        node = {"key": "kubernetes.io/hostname", "operator": "In", "values": [table.name]}
        volume = both | {
            "capacity": _SIZE,
            "local": {"path": str(table.path.parent)},
            "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [node]}]}},
            "persistentVolumeReclaimPolicy": "Retain",
            "claimRef": {"namespace": self.namespace, "name": claim},
        }
        request = both | {"volumeName": name, "resources": {"requests": _SIZE}}
        return [
            self._manifest("v1", "PersistentVolume", name, volume),
            self._manifest("v1", "PersistentVolumeClaim", claim, request),
        ]


def _secret(service: Service) -> dict[str, Any]:
    names = [CA_FILE, CERTIFICATE_FILE, KEY_FILE, *([TOKEN_FILE] if service.member == COORDINATOR else [])]
    return {"name": service.host, "files": [f"{folder.CERTS}/{service.host}/{name}" for name in names]}
