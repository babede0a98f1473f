"""Run the same agents as a real study does, but in one process, in lock step, and with no network."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

from dnadmm.analyses.analysis import analysis_of
from dnadmm.analyses.runner import SiteTask, datasets_of
from dnadmm.base import machine
from dnadmm.protocol import graphs
from dnadmm.protocol.agent import Agent
from dnadmm.protocol.answer import Answer
from dnadmm.protocol.identity import Identity
from dnadmm.protocol.run import Progress, Run
from dnadmm.study import Study

_Document = TypeVar("_Document", bound=Answer)


class Simulator:
    """This holds an agent for each site, and hands each round's frames from one to another."""

    def __init__(
        self, study: Study, tasks: Mapping[str, SiteTask], edges: graphs.Edges | None = None
    ) -> None:
        """Make an agent for each of `tasks`, by name, on the study's topology unless `edges` are given."""
        study = study.with_agents(tuple(tasks))
        analysis_of(study).check_memory(study, list(datasets_of(tasks).values()))
        graph = graphs.build(study.topology if edges is None else edges, study.agents)
        self.network = graphs.in_use(graph, study)
        places = graphs.places(self.network, study.agents)
        self.runs = {
            name: Run(study, place, identity=Identity(seed=name.encode())) for name, place in places.items()
        }
        for run in self.runs.values():
            run.parallel_map = machine.parallel_map
        self.agents = {name: Agent(tasks[name], run) for name, run in self.runs.items()}
        self._pace = study.pace
        # A user's own objects, which sites bring in place of a table, need not be safe in threads.
        self._in_parallel = study.needs.table and any(task.is_heavy(study) for task in tasks.values())

    def step(self, each: Callable[..., Iterable[None]] = map) -> Answer | None:
        """Run one round, and return the answer if there is one yet. A run that fails raises `Halt`.

        `each` maps a function over the agents, in turn or in threads.
        """
        sent = {name: agent.frames for name, agent in self.agents.items()}
        inboxes = []
        for name, neighbours in sent.items():
            inboxes.append({neighbour: sent[neighbour][name] for neighbour in neighbours})
        list(each(Agent.advance, self.agents.values(), inboxes))
        return next(iter(self.agents.values())).answer

    def run(self, on_progress: Callable[[Progress], object] = lambda _: None) -> Answer:
        """Run every round, and return the answer."""
        if not self._in_parallel:
            return self._run(map, on_progress)
        from threadpoolctl import threadpool_limits

        cores = machine.processors()
        threads_per_agent = max(1, cores // len(self.agents))
        with threadpool_limits(threads_per_agent), ThreadPoolExecutor(cores) as pool:
            return self._run(pool.map, on_progress)

    def run_to(
        self, kind: type[_Document], on_progress: Callable[[Progress], object] = lambda _: None
    ) -> _Document:
        """Run as `run` does, for a caller who chose the analysis and so knows the kind of its answer."""
        answer = self.run(on_progress)
        assert isinstance(answer, kind)
        return answer

    def _run(self, each: Callable[..., Iterable[None]], on_progress: Callable[[Progress], object]) -> Answer:
        """Run rounds no faster than the study's pace, and report each check, until there is an answer."""
        began = time.perf_counter()
        first_run = next(iter(self.runs.values()))
        while True:
            next_round_at = time.perf_counter() + self._pace
            answer = self.step(each)
            if first_run.reports:
                on_progress(self._take_progress())
            wait = next_round_at - time.perf_counter()
            if wait > 0:
                time.sleep(wait)
            if answer:
                return answer.timed(time.perf_counter() - began)

    def _take_progress(self) -> Progress:
        """Take every agent's report of one check, and return the first with the largest disagreement."""
        reports = [run.reports.popleft() for run in self.runs.values()]
        return replace(reports[0], disagreement=max(report.disagreement for report in reports))
