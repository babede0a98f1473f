"""This module gives the status to Prometheus. The names are an interface: add more, but never change one."""

from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from coordinator.dashboard.consortium import ConsortiumStatus
from coordinator.dashboard.status import RunStatus
from dnadmm.base.ending import Status
from dnadmm.net.wire.standing import Stage

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Each row has the end of a metric's name, the field of the status that it shows, and its help text.
_RUN_METRICS = (
    ("round", "round", "Exchanges between neighbours so far."),
    ("residual", "residual", "The optimality residual at the latest check."),
    ("tolerance", "tolerance", "The residual at which the run has converged."),
    ("disagreement", "disagreement", "The largest disagreement between neighbours at the latest check."),
    ("objective", "objective", "The pooled objective at the latest check."),
)
_AGENT_METRICS = (
    ("round", "round", "The round that the agent has reached."),
    ("computing_seconds_total", "computing_seconds", "Time spent computing."),
    ("root_seconds_total", "root_seconds", "The part of that spent on totals, as the root of the tree."),
    ("waiting_seconds_total", "waiting_seconds", "Time spent waiting for neighbours or for the pace."),
    ("sent_bytes_total", "bytes_sent", "Bytes sent to neighbours."),
    ("last_heard_timestamp_seconds", "last_heard", "When the coordinator last heard from the agent."),
)
_UNFINISHED_STAGES = (Stage.AWAITING, Stage.APPROVAL, Stage.QUEUED, Stage.READING, Stage.RUNNING)


def exposition(status: RunStatus | ConsortiumStatus) -> bytes:
    """Return the body of `/metrics`, in Prometheus's text format."""
    collector = _RunCollector(status) if isinstance(status, RunStatus) else _ConsortiumCollector(status)
    return generate_latest(collector)


class _ConsortiumCollector(Collector):
    """This gives a consortium's metrics. No label names a study or a member, so the series are fixed."""

    def __init__(self, status: ConsortiumStatus) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        sites = self._status.sites
        unfinished = [study for study in self._status.studies if study.ended is None]
        yield GaugeMetricFamily("dnadmm_sites", "Sites in the consortium.", len(sites))
        connected = sum(site.connected for site in sites)
        yield GaugeMetricFamily("dnadmm_sites_connected", "Sites that are connected.", connected)
        yield CounterMetricFamily("dnadmm_studies_total", "Studies ever submitted.", self._status.total)
        stages = GaugeMetricFamily("dnadmm_open_studies", "Studies that have not ended.", labels=["stage"])
        for stage in _UNFINISHED_STAGES:
            stages.add_metric([stage.value], sum(study.status == stage for study in unfinished))
        yield stages
        ages = [self._status.now - study.submitted for study in unfinished]
        yield GaugeMetricFamily(
            "dnadmm_oldest_open_study_seconds",
            "The age of the oldest study that has not ended, or 0.",
            max([0.0, *ages]),
        )
        expiries = [self._status.certificate_expires, *(site.certificate_expires for site in sites)]
        yield GaugeMetricFamily(
            "dnadmm_first_certificate_expiry_timestamp_seconds",
            "When the first certificate expires: the coordinator's, its CA's or a site's.",
            min(filter(None, expiries), default=None),
        )


class _RunCollector(Collector):
    """This gives the metrics of a run and its agents. A figure that is not known has no sample."""

    def __init__(self, status: RunStatus) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        yield from self._run_metrics()
        yield from self._agent_metrics()

    def _run_metrics(self) -> Iterator[Metric]:
        statuses = GaugeMetricFamily(
            "dnadmm_status", "1 for the run's status, 0 for others.", labels=["status"]
        )
        for word in ("waiting", "running", *map(str, Status)):
            statuses.add_metric([word], word == self._status.status)
        yield statuses
        for name, field, text in _RUN_METRICS:
            yield GaugeMetricFamily(f"dnadmm_{name}", text, getattr(self._status, field))

    def _agent_metrics(self) -> Iterator[Metric]:
        states = GaugeMetricFamily(
            "dnadmm_agent_state", "1 for the agent's state.", labels=["agent", "state"]
        )
        for agent in self._status.agents:
            states.add_metric([agent.name, agent.state], 1)
        yield states
        for name, field, text in _AGENT_METRICS:
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            family = kind(f"dnadmm_agent_{name}", text, labels=["agent"])
            for agent in self._status.agents:
                value = getattr(agent, field)
                if value is not None:
                    family.add_metric([agent.name], value)
            yield family
