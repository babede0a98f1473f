"""Real nodes in a simulated world of links that break and processes that die. A seed fixes everything.

The world stands in for the driver, the disk and the coordinator, and follows their rules.
"""

import random
from collections import deque
from dataclasses import dataclass, field
from itertools import count

import networkx as nx
import numpy as np

from dnadmm.analyses.runner import SiteTask
from dnadmm.base.ending import Halt
from dnadmm.net.wire.codec import CHECKPOINTS
from dnadmm.net.wire.messages import Checkpoint
from dnadmm.protocol import graphs
from dnadmm.protocol.identity import Identity
from dnadmm.protocol.memory import Memory
from dnadmm.protocol.node import End, Node
from dnadmm.protocol.run import Run
from dnadmm.study import Study
from harness.sites import dataset
from tests.sites import draw

STUDIES = [
    *[{"l1": 0.05}] * 3,
    {"l1": 0.05, "k": 1, "share_curvature": True},
    {"l1": 0.02, "k": 2, "loss": "logistic"},
    {"l2": 0.05, "loss": "poisson", "share_curvature": True},
    {"l2": 0.05, "loss": "huber", "nonnegative": True},
    {"share_curvature": True},
    {"l1": "auto", "folds": 2, "path_points": 2},
    {"l1": 0.05, "method": "paper"},
]


@dataclass
class Site:
    rows: tuple
    node: Node | None = None  # None while its process is not running
    run: Run | None = None
    incarnation: str = ""
    generation: int = 0
    checkpoint: Memory | None = None
    result: End | None = None  # how its latest process ended
    stored: bool = False  # by this process
    gone: bool = False  # it has exited, or will never come back
    identity: Identity = field(default_factory=Identity)  # as with TLS, it survives an empty disk
    bound_to: set = field(default_factory=set)  # the censuses that it sent masked steps for, on this disk
    task: SiteTask = field(init=False)

    def __post_init__(self):
        self.task = SiteTask(dataset(*self.rows), min_count=5)


class World:
    def __init__(self, seed, log=lambda _: None, masked=False):
        self.rng, self.log = random.Random(seed), log
        rng, size = self.rng, self.rng.choice([3 if masked else 2, 3, 3, 4, 5])
        self.names = [f"s{at}" for at in range(size)]
        options = rng.choice([each for each in STUDIES if not (masked and "method" in each)])
        self.study = Study.parse({"agents": self.names, "max_rounds": 5000, "masked": masked, **options})
        x, y = draw(seed, 30 * size + 30, 3, self.study.loss)
        *parts, self._spare_rows = zip(np.split(x - x.mean(0), size + 1), np.split(y, size + 1), strict=True)
        self.sites = {
            n: Site(rows, identity=Identity(seed=n.encode()))
            for n, rows in zip(self.names, parts, strict=True)
        }
        self.rows_by_checksum = {self.checksum(name): site.rows for name, site in self.sites.items()}
        graph = nx.compose(nx.random_labeled_tree(size, seed=seed), nx.gnp_random_graph(size, 0.3, seed))
        self._whole = graphs.build([(f"s{one}", f"s{other}") for one, other in graph.edges], self.names)
        self.generation, self.dropped, self.lost, self.changed = 0, set(), set(), set()
        self.finisher_crashed = False  # after storing the model, and so before handing it on to everyone
        self._streams, self._later, self._now, self._ids = {}, [], 0, count()
        self._replan()
        for name in self.names:
            self._after(rng.randrange(20), self._start, name)

    def checksum(self, name):
        site = self.sites[name]
        return Run(self.study, None, identity=site.identity).public_checksum(site.task.checksum)

    def run(self):
        rng = self.rng
        faults_left, rate = rng.randrange(1, 9), rng.choice([0.001, 0.004, 0.02])
        rate *= 3 if self.study.masked else 1  # which has far fewer rounds
        at_the_end = rng.random() < 0.3  # save the faults for the last rounds
        for self._now in range(2_000_000):
            while self._later and self._later[0][0] <= self._now:
                _, _, action, arguments = self._later.pop(0)
                action(*arguments)
            ending = any(site.node and site.node.end for site in self.sites.values())
            if faults_left and rng.random() < (0.3 * ending if at_the_end else rate):
                faults_left -= 1
                self._inject()
            if moves := self._moves():
                action, argument = rng.choice(moves)
                action(argument)
            elif not self._later and not self._time_out():
                return
        raise AssertionError("the run hangs")

    # What goes right

    def _moves(self):
        moves = [(self._deliver, way) for way, queue in self._streams.items() if queue]
        for name, site in self.sites.items():
            if node := site.node:
                if node.ready or node.outbox or (node.end and not (site.stored and node.awaiting_end_from)):
                    moves.append((self._drive, name))
                moves += [
                    (self._connect, (name, o)) for o in site.run.place.neighbours if self._can_link(name, o)
                ]
        return moves

    def _can_link(self, name, other):
        own, theirs = self.sites[name], self.sites[other]
        return (name, other) not in self._streams and theirs.node and theirs.generation == own.generation

    def _connect(self, ends):
        for name, other in (ends, ends[::-1]):
            self._streams[name, other] = deque()
            self.sites[name].node.connected(other, self.sites[other].incarnation)

    def _deliver(self, way):
        (sender, recipient), queue = way, self._streams[way]
        duplicated = self.rng.random() < 0.03
        self.sites[recipient].node.receive(sender, queue[0] if duplicated else queue.popleft())

    def _drive(self, name):
        site, node = self.sites[name], self.sites[name].node
        if node.end and not site.stored:
            site.stored = True
            site.result = node.end
            self.log(f"{name} ends: {node.end.ending.reason}")
        elif node.outbox:
            for other, message in node.outbox:
                if (queue := self._streams.get((name, other))) is not None:
                    queue.append(message)
            node.outbox = []
        elif node.ready:
            node.step()
            if self.rng.random() < 0.1:
                site.checkpoint = site.run.memory
        elif not any(queue for (sender, _), queue in self._streams.items() if sender == name):
            self._stop(name, for_good=True)

    def _start(self, name):
        site = self.sites[name]
        if site.node or site.gone or name in self.dropped:
            return
        saved = site.checkpoint and CHECKPOINTS.decode(
            CHECKPOINTS.encode(Checkpoint(self.study, site.checkpoint))
        )
        site.run = Run(self.study, self._places[name], saved.memory if saved else None, site.identity)
        site.run.on_binding = lambda memory: setattr(site, "checkpoint", memory)
        site.run.on_sum = lambda sent: self._note(site, sent)
        site.generation, site.stored = 0, False
        self._follow_plan(name)

    def _note(self, site, sent):
        if sent.masked and sent.what != "counts":
            site.bound_to.add(site.run.memory.census)
            assert len(site.bound_to) == 1, "a site sent sums beside two different sets of rows"

    def _follow_plan(self, name):
        site = self.sites[name]
        if site.run and site.generation != self.generation and name not in self.dropped:
            self._cut(lambda one, _: one == name)
            end, site.run.place = site.node and site.node.end, self._places[name]
            site.node, site.generation = Node(site.task, site.run), self.generation
            site.incarnation = str(next(self._ids))
            if end:
                site.node.finish(end)

    def _replan(self):
        self.generation += 1
        self._places = graphs.places(graphs.without(self._whole, self.dropped), self.names)
        for name in self._places:
            self._after(self.rng.randrange(30), self._follow_plan, name)

    def _time_out(self):
        """Nothing moves, so whoever waits for a site that is gone gives up on it."""
        for name, site in self.sites.items():
            if site.node and site.node.end:
                self._stop(name, for_good=True)
                return True
        for site in self.sites.values():
            for other in site.node.awaited if site.node else ():
                if self.sites[other].gone:
                    site.node.finish(End(Halt.blaming(other, "was not heard").ending))
                    return True
        assert not any(site.node for site in self.sites.values()), "running agents are deadlocked"
        return False

    # What goes wrong

    def _inject(self):
        rng, name = self.rng, self.rng.choice(self.names)
        fault = rng.choices(
            [
                self._break,
                self._partition,
                self._crash,
                self._wipe,
                self._blackout,
                self._new_data,
                self._lose,
            ],
            [4, 2, 4, 4, 1, 1, 1],
        )[0]
        self.log(f"tick {self._now}: {fault.__name__.strip('_')} at {name}")
        fault(name)

    def _break(self, name):
        other = self.rng.choice(list(self._whole[name]))
        self._cut(lambda *ends: ends == (name, other))

    def _partition(self, name):
        side = {name, *self.rng.sample(self.names, len(self.names) // 2)}
        ways = [(one, other) for one in side for other in self.names if other not in side]
        self._cut(lambda *ends: ends in ways)
        blocked = {way: None for one, other in ways for way in ((one, other), (other, one))}
        self._streams |= blocked
        self._after(self.rng.randrange(200), self._heal, blocked)

    def _heal(self, blocked):
        self._streams = {
            way: queue for way, queue in self._streams.items() if queue is not None or way not in blocked
        }

    def _crash(self, name):
        self.finisher_crashed |= self.sites[name].stored and not self.sites[name].gone
        self._stop(name)
        self._after(self.rng.randrange(100), self._start, name)

    def _wipe(self, name):
        self.sites[name].checkpoint, self.sites[name].bound_to = None, set()
        self._crash(name)

    def _blackout(self, _):
        for name in self.names:
            self._crash(name)

    def _new_data(self, name):
        site = self.sites[name]
        if not (site.gone or site.result):
            self._crash(name)
            site.rows, site.task = self._spare_rows, SiteTask(dataset(*self._spare_rows), min_count=5)
            self.rows_by_checksum[self.checksum(name)] = site.rows
            self.changed.add(name)

    def _lose(self, name):
        if self.dropped or self.sites[name].gone:
            return None
        finished = any(site.result for site in self.sites.values())
        if finished or self.study.masked or self.rng.random() < 0.3:
            self.lost.add(name)
            return self._stop(name, for_good=True)
        self._stop(name)
        self.dropped.add(name)
        self._after(self.rng.randrange(100), self._replan)
        if self.rng.random() < 0.5:
            self._after(100 + self.rng.randrange(300), self._take_back, name)
        return None

    def _take_back(self, name):
        if not any(site.result for site in self.sites.values()):
            self.dropped.clear()
            self._replan()
            self._start(name)

    def _stop(self, name, for_good=False):
        site = self.sites[name]
        site.node = site.run = None
        site.gone |= for_good
        self._cut(lambda one, _: one == name)

    def _cut(self, chosen):
        """Whatever is in flight is lost."""
        self._streams = {
            way: queue
            for way, queue in self._streams.items()
            if queue is None or not (chosen(*way) or chosen(*way[::-1]))
        }

    def _after(self, ticks, action, *arguments):
        self._later.append((self._now + ticks, next(self._ids), action, arguments))
        self._later.sort(key=lambda event: event[:2])
