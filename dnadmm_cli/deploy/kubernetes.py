"""A deployment's manifests. They hold no key: `kubectl apply -k` makes the Secrets from those in `certs`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from dnadmm.base.ending import Exit
from dnadmm.net.tls.bundle import CA_FILE, CERTIFICATE_FILE, COORDINATOR, KEY_FILE
from dnadmm_cli.deploy import folder, pods
from dnadmm_cli.deploy.deployment import Deployment, site_path
from dnadmm_cli.deploy.notation import to_yaml
from dnadmm_cli.deploy.services import PORT, TOKEN_FILE, Service
from dnadmm_cli.deploy.storage import Storage
from dnadmm_cli.deploy.supervisor import RESTARTS

Manifest: TypeAlias = dict[str, Any]

_SIZE = {"storage": "1Gi"}


@dataclass(frozen=True)
class Cluster:
    namespace: str
    image: str

    def write(self, out: Path, plan: Deployment, data: Mapping[str, Storage]) -> str:
        """`data` has each agent's table. Returns the token."""
        manifests = {"network-policy.yaml": to_yaml(*self._policies(plan))}
        for service in plan.services:
            address = self._address(service, listens=service not in plan.dialling_out)
            output = [] if service.is_relay else [self._output(service)]
            work = self._work(service, data.get(service.member))
            manifests[f"{service.host}.yaml"] = to_yaml(address, *output, *work)
        kustomization = {
            "apiVersion": "kustomize.config.k8s.io/v1beta1",
            "kind": "Kustomization",
            "namespace": self.namespace,
            "resources": list(manifests),
            "configMapGenerator": [
                {"name": pods.STUDY_MAP, "files": list(plan.shared_files)},
                *map(_site_map, plan.terms),
            ],
            "secretGenerator": [_secret(service) for service in plan.services],
        }
        return folder.write(out, plan, manifests | {"kustomization.yaml": to_yaml(kustomization)})

    def _manifest(self, version: str, kind: str, name: str, spec: dict[str, Any]) -> Manifest:
        place = {} if kind == "PersistentVolume" else {"namespace": self.namespace}
        metadata = {"name": name, **place, "labels": pods.STUDY_LABELS}
        return {"apiVersion": version, "kind": kind, "metadata": metadata, "spec": spec}

    def _policies(self, plan: Deployment) -> list[Manifest]:
        """Members reach DNS and those who listen. The dashboard is left to `kubectl port-forward`."""
        members, ports = {"matchLabels": pods.STUDY_LABELS}, [{"protocol": "TCP", "port": PORT}]
        dns = [{"protocol": protocol, "port": 53} for protocol in ("UDP", "TCP")]
        from_members = [{"from": [{"podSelector": members}], "ports": ports}]
        hosts = [service.host for service in plan.services if not service.is_agent]
        hubs = members | {"matchExpressions": [{"key": pods.COMPONENT, "operator": "In", "values": hosts}]}
        listening = hubs if plan.dialling_out else members
        specs: dict[str, dict[str, Any]] = {
            "dn-admm": {
                "podSelector": members,
                "policyTypes": ["Ingress", "Egress"],
                "ingress": [] if plan.dialling_out else from_members,
                "egress": [{"to": [{"podSelector": listening}], "ports": ports}, {"ports": dns}],
            }
        }
        if plan.dialling_out:
            specs["dn-admm-sites"] = _admitting(hubs, from_members)
        if plan.analysts:  # who may be anywhere, and are known by their certificates
            coordinator = {"matchLabels": pods.labels(Service(COORDINATOR))}
            specs["dn-admm-analysts"] = _admitting(coordinator, [{"ports": ports}])
        return [self._manifest("networking.k8s.io/v1", "NetworkPolicy", *each) for each in specs.items()]

    def _address(self, service: Service, listens: bool) -> Manifest:
        """Members retry by themselves, so a slow probe need not cut one off.

        A site that only dials out has one with no port, since a StatefulSet has to name a Service.
        """
        reachable = {"ports": [{"name": "members", "port": PORT}], "publishNotReadyAddresses": True}
        spec = {"selector": pods.labels(service), **(reachable if listens else {"clusterIP": "None"})}
        return self._manifest("v1", "Service", service.host, spec)

    def _output(self, service: Service) -> Manifest:
        spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": _SIZE}}
        return self._manifest("v1", "PersistentVolumeClaim", pods.output_claim(service), spec)

    def _work(self, service: Service, table: Storage | None) -> list[Manifest]:
        if not table:
            return [self._stay(service, pods.staying(service, self.image))]
        claim = f"{service.host}-node" if table.on_node else table.name
        within = table.path.name if table.on_node else str(table.path.relative_to("/"))
        pod = pods.agent(service, self.image, claim, within)
        work = self._stay(service, pod) if service.standing else self._job(service, pod)
        return [*self._on_node(claim, table), work] if table.on_node else [work]

    def _stay(self, service: Service, pod: dict[str, Any]) -> Manifest:
        """Two pods would share the state, or split the relay's pairs.

        Only a StatefulSet also waits for a deleted or lost pod to be gone. Unless it is `Parallel`, it will
        not replace a pod that never became ready.
        """
        kind, alone = (
            ("StatefulSet", {"serviceName": service.host, "podManagementPolicy": "Parallel"})
            if service.standing
            else ("Deployment", {"strategy": {"type": "Recreate"}})
        )
        spec = {"replicas": 1, **alone, "selector": {"matchLabels": pods.labels(service)}, "template": pod}
        return self._manifest("apps/v1", kind, service.host, spec)

    def _job(self, agent: Service, pod: dict[str, Any]) -> Manifest:
        """A crash or a stop is retried and an eviction is free, but a verdict ends the Job."""
        verdicts = {"operator": "In", "values": [int(status) for status in Exit if status]}
        rules = [
            {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
            {"action": "FailJob", "onExitCodes": verdicts},
        ]
        spec = {"backoffLimit": RESTARTS, "podFailurePolicy": {"rules": rules}, "template": pod}
        return self._manifest("batch/v1", "Job", agent.host, spec)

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


def _admitting(selector: Mapping[str, Any], rules: list[Any]) -> dict[str, Any]:
    return {"podSelector": selector, "policyTypes": ["Ingress"], "ingress": rules}


def _site_map(site: Service) -> dict[str, Any]:
    """Its name stays the same, so an edit reaches the running pod rather than replacing it."""
    return {
        "name": pods.site_map(site),
        "files": [site_path(site)],
        "options": {"disableNameSuffixHash": True},
    }


def _secret(service: Service) -> dict[str, Any]:
    names = [CA_FILE, CERTIFICATE_FILE, KEY_FILE, *([TOKEN_FILE] if service.member == COORDINATOR else [])]
    return {"name": service.host, "files": [f"{folder.CERTS}/{service.host}/{name}" for name in names]}
