"""Write a deployment as Kubernetes manifests: a file for each service, and one of network policies.

The manifests hold no key. `kubectl apply -k` makes the Secrets from the files in `certs`, and the ConfigMaps
from the study and the sites' files.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from dnadmm.base.ending import Exit
from dnadmm.net.tls.bundle import CA_FILE, CERTIFICATE_FILE, COORDINATOR, KEY_FILE
from dnadmm_cli.deploy import folder, pods
from dnadmm_cli.deploy.deployment import Deployment, site_path
from dnadmm_cli.deploy.file_formats import to_yaml
from dnadmm_cli.deploy.services import PORT, TOKEN_FILE, Service
from dnadmm_cli.deploy.supervisor import MAX_RESTARTS
from dnadmm_cli.deploy.table_location import TableLocation

Manifest: TypeAlias = dict[str, Any]

_VOLUME_SIZE = {"storage": "1Gi"}
_DNS_PORT = 53


@dataclass(frozen=True)
class ManifestWriter:
    """This writes the manifests that run a deployment from one image, in one namespace."""

    namespace: str
    image: str

    def write(self, out: Path, plan: Deployment, tables: Mapping[str, TableLocation]) -> str:
        """Write the deployment to `out`, and return the dashboard's token. `tables` has each agent's."""
        files = {"network-policy.yaml": to_yaml(*self._network_policies(plan))}
        for service in plan.services:
            manifests = [self._dns_service(service, listens=service not in plan.outbound_only_sites)]
            if not service.is_relay:
                manifests.append(self._output_claim(service))
            manifests += self._workload(service, tables.get(service.member))
            files[f"{service.host}.yaml"] = to_yaml(*manifests)
        kustomization = {
            "apiVersion": "kustomize.config.k8s.io/v1beta1",
            "kind": "Kustomization",
            "namespace": self.namespace,
            "resources": list(files),
            "configMapGenerator": [
                {"name": pods.STUDY_CONFIG_MAP, "files": list(plan.shared_files)},
                *map(_site_config_map_generator, plan.site_files),
            ],
            "secretGenerator": [_secret_generator(service) for service in plan.services],
        }
        files["kustomization.yaml"] = to_yaml(kustomization)
        return folder.write(out, plan, files)

    def _manifest(self, api_version: str, kind: str, name: str, spec: dict[str, Any]) -> Manifest:
        metadata: dict[str, Any] = {"name": name}
        if kind != "PersistentVolume":  # a volume belongs to the whole cluster
            metadata["namespace"] = self.namespace
        metadata["labels"] = pods.STUDY_LABELS
        return {"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec}

    def _network_policies(self, plan: Deployment) -> list[Manifest]:
        """Let members reach only DNS and the members that listen, and let analysts reach the coordinator.

        No policy admits anyone to the dashboard, which is left to `kubectl port-forward`.
        """
        members = {"matchLabels": pods.STUDY_LABELS}
        member_ports = [{"protocol": "TCP", "port": PORT}]
        dns_ports = [{"protocol": protocol, "port": _DNS_PORT} for protocol in ("UDP", "TCP")]
        from_members = [{"from": [{"podSelector": members}], "ports": member_ports}]

        def for_all_members(ingress: list[Any], may_dial: Mapping[str, Any]) -> dict[str, Any]:
            return {
                "podSelector": members,
                "policyTypes": ["Ingress", "Egress"],
                "ingress": ingress,
                "egress": [{"to": [{"podSelector": may_dial}], "ports": member_ports}, {"ports": dns_ports}],
            }

        specs = {}
        if plan.outbound_only_sites:
            hosts = [service.host for service in plan.services if not service.is_agent]
            is_one_of_them = {"key": pods.COMPONENT_LABEL, "operator": "In", "values": hosts}
            coordinator_and_relay = members | {"matchExpressions": [is_one_of_them]}
            specs["dn-admm"] = for_all_members(ingress=[], may_dial=coordinator_and_relay)
            specs["dn-admm-sites"] = _ingress_policy(coordinator_and_relay, from_members)
        else:
            specs["dn-admm"] = for_all_members(ingress=from_members, may_dial=members)
        if plan.analysts:  # they may be anywhere, and are known by their certificates
            coordinator = {"matchLabels": pods.labels(Service(COORDINATOR))}
            specs["dn-admm-analysts"] = _ingress_policy(coordinator, [{"ports": member_ports}])
        return [
            self._manifest("networking.k8s.io/v1", "NetworkPolicy", name, spec)
            for name, spec in specs.items()
        ]

    def _dns_service(self, service: Service, listens: bool) -> Manifest:
        """Return the Kubernetes Service that gives a member its host name.

        It leads to the pod even before that is ready: members retry by themselves, so a slow probe need not
        cut one off. A site that only dials out gets a Service with no port, as a StatefulSet must name one.
        """
        spec: dict[str, Any] = {"selector": pods.labels(service)}
        if listens:
            spec["ports"] = [{"name": "members", "port": PORT}]
            spec["publishNotReadyAddresses"] = True
        else:
            spec["clusterIP"] = "None"
        return self._manifest("v1", "Service", service.host, spec)

    def _output_claim(self, service: Service) -> Manifest:
        """Return the claim on the volume that keeps a service's state and results."""
        spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": _VOLUME_SIZE}}
        return self._manifest("v1", "PersistentVolumeClaim", pods.output_claim_name(service), spec)

    def _workload(self, service: Service, table: TableLocation | None) -> list[Manifest]:
        """Return what runs a service's pod, after the volume and claim that a table on a node needs."""
        if not table:
            return [self._long_running(service, pods.pod_without_table(service, self.image))]
        if table.on_node:
            claim = f"{service.host}-node"
            path_in_claim = table.path.name
            storage = self._local_volume_and_claim(claim, table)
        else:
            claim = table.name
            path_in_claim = str(table.path.relative_to("/"))
            storage = []
        pod = pods.pod_with_table(service, self.image, claim, path_in_claim)
        controller = self._long_running(service, pod) if service.standing else self._job(service, pod)
        return [*storage, controller]

    def _long_running(self, service: Service, pod: dict[str, Any]) -> Manifest:
        """Return a StatefulSet or a Deployment that keeps one pod running, and avoids a second.

        Two pods would share the state, or split the relay's pairs. Only a StatefulSet also waits for a
        deleted or lost pod to be gone. Unless it is `Parallel`, it will not replace a pod that never became
        ready.
        """
        spec: dict[str, Any] = {"replicas": 1}
        if service.standing:
            kind = "StatefulSet"
            spec["serviceName"] = service.host
            spec["podManagementPolicy"] = "Parallel"
        else:
            kind = "Deployment"
            spec["strategy"] = {"type": "Recreate"}
        spec["selector"] = {"matchLabels": pods.labels(service)}
        spec["template"] = pod
        return self._manifest("apps/v1", kind, service.host, spec)

    def _job(self, agent: Service, pod: dict[str, Any]) -> Manifest:
        """Return the Job that runs an agent for one study.

        It is retried after a crash or a stop, and an eviction does not count against the retries. One of
        dn-admm's own exit statuses means that the run is over, and ends the Job.
        """
        own_failures = [int(status) for status in Exit if status is not Exit.CONVERGED]
        rules = [
            {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
            {"action": "FailJob", "onExitCodes": {"operator": "In", "values": own_failures}},
        ]
        spec = {"backoffLimit": MAX_RESTARTS, "podFailurePolicy": {"rules": rules}, "template": pod}
        return self._manifest("batch/v1", "Job", agent.host, spec)

    def _local_volume_and_claim(self, claim: str, table: TableLocation) -> list[Manifest]:
        """Return a volume for the table's folder on its node, and the claim on it.

        A local volume makes the pod run on that node. It is reserved for this claim, or any other claim
        could take the data.
        """
        volume_name = f"{self.namespace}.{claim}"
        access = {"accessModes": ["ReadWriteOnce"], "storageClassName": ""}
        node = {"key": "kubernetes.io/hostname", "operator": "In", "values": [table.name]}
        volume_spec = access | {
            "capacity": _VOLUME_SIZE,
            "local": {"path": str(table.path.parent)},
            "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [node]}]}},
            "persistentVolumeReclaimPolicy": "Retain",
            "claimRef": {"namespace": self.namespace, "name": claim},
        }
        claim_spec = access | {"volumeName": volume_name, "resources": {"requests": _VOLUME_SIZE}}
        return [
            self._manifest("v1", "PersistentVolume", volume_name, volume_spec),
            self._manifest("v1", "PersistentVolumeClaim", claim, claim_spec),
        ]


def _ingress_policy(selector: Mapping[str, Any], rules: list[Any]) -> dict[str, Any]:
    """Return the spec of a policy that lets the traffic in `rules` reach the pods that `selector` picks."""
    return {"podSelector": selector, "policyTypes": ["Ingress"], "ingress": rules}


def _site_config_map_generator(site: Service) -> dict[str, Any]:
    """Tell Kustomize to make a ConfigMap of a standing site's file.

    The map's name stays the same, so that an edit reaches the running pod rather than replacing it.
    """
    return {
        "name": pods.site_config_map_name(site),
        "files": [site_path(site)],
        "options": {"disableNameSuffixHash": True},
    }


def _secret_generator(service: Service) -> dict[str, Any]:
    """Tell Kustomize to make a Secret of a service's TLS bundle. The coordinator's also has the token."""
    names = [CA_FILE, CERTIFICATE_FILE, KEY_FILE]
    if service.is_coordinator:
        names.append(TOKEN_FILE)
    return {"name": service.host, "files": [f"{folder.CERTS_FOLDER}/{service.host}/{name}" for name in names]}
