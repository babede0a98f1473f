"""The same agents in one process, in lock step, with no network."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from dnadmm.analyses.answer import Answer
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.regression.analysis import TableTask
from dnadmm.base import machine
from dnadmm.data.capacity import check_capacity
from dnadmm.protocol import graphs
from dnadmm.protocol.agent import Agent, Task
from dnadmm.protocol.identity import Identity
from dnadmm.protocol.run import Progress, Run
from dnadmm.study import Study


class Simulator:
    def __init__(self, study: Study, tasks: Mapping[str, Task], edges: graphs.Edges | None = None) -> None:
        """`tasks` are by agent name. The graph is the study's named topology, unless `edges` are given."""
        study = study.with_agents(tuple(tasks))
        check_capacity(study, [task.dataset for task in tasks.values() if isinstance(task, TableTask)])
        whole = graphs.build(study.topology if edges is None else edges, study.agents)
        self.network = graphs.in_use(whole, study)
        places = graphs.places(self.network, study.agents)
        self.runs = {n: Run(study, place, None, Identity(seed=n.encode())) for n, place in places.items()}
        for run in self.runs.values():
            run.side_by_side = machine.side_by_side
        self.agents = {name: Agent(tasks[name], run) for name, run in self.runs.items()}
        self._pace = study.pace
        # A user's own loss need not be safe in threads.
        self._in_parallel = not study.custom and any(task.heavy for task in tasks.values())

    def step(self, each: Callable[..., Iterable[None]] = map) -> Answer | None:
        """One round, in which `each` maps over the agents. Raises `Halt` if the run ends without a model."""
        sent = {name: agent.frames for name, agent in self.agents.items()}
        inboxes = [{neighbour: sent[neighbour][name] for neighbour in sent[name]} for name in sent]
        list(each(Agent.advance, self.agents.values(), inboxes))
        return next(iter(self.agents.values())).model

    def run(self, on_progress: Callable[[Progress], object] = lambda _: None) -> Model:
        """For tasks that fit."""
        model = self.answer(on_progress)
        assert isinstance(model, Model)
        return model

    def answer(self, on_progress: Callable[[Progress], object] = lambda _: None) -> Answer:
        if not self._in_parallel:
            return self._run(map, on_progress)
        from threadpoolctl import threadpool_limits

        cores = machine.processors()
        with threadpool_limits(max(1, cores // len(self.agents))), ThreadPoolExecutor(cores) as pool:
            return self._run(pool.map, on_progress)

    def _run(self, each: Callable[..., Iterable[None]], on_progress: Callable[[Progress], object]) -> Answer:
        began, first = time.perf_counter(), next(iter(self.runs.values()))
        while True:
            due = time.perf_counter() + self._pace
            model = self.step(each)
            if first.reports:
                reports = [run.reports.popleft() for run in self.runs.values()]
                on_progress(replace(reports[0], disagreement=max(at.disagreement for at in reports)))
            if (left := due - time.perf_counter()) > 0:
                time.sleep(left)
            if model:
                return model.timed(time.perf_counter() - began)
