"""What can be learnt from the frames of a run, and which keys a site will mask against."""

import random
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import reduce
from itertools import combinations
from operator import add

import networkx as nx
import numpy as np
import pytest
from scipy.stats import chisquare

from dnadmm.analyses.custom.script import Objective
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.simulator import Simulator
from dnadmm.base.columns import Categorical
from dnadmm.base.ending import Halt
from dnadmm.data.dataset import Dataset
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import Bundle
from dnadmm.net.tls.signing import BundleSigner
from dnadmm.net.wire.codec import PEER_MESSAGES
from dnadmm.net.wire.messages import PeerMessage
from dnadmm.protocol import masking
from dnadmm.protocol.agent import Agent
from dnadmm.protocol.fitting import Evaluations
from dnadmm.protocol.fixed_point import Rescale
from dnadmm.protocol.identity import Identity
from dnadmm.protocol.masking import Masks, partners
from dnadmm.protocol.memory import Decisions, RollCall
from dnadmm.protocol.residues import Residues
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Tally
from dnadmm.solver.method.search import OVERFLOW
from dnadmm.solver.method.solver import Solver
from dnadmm.study import Study
from tests.sites import draw

NAMES = ("root", "north", "south", "west")
PLANTED = 100  # the first row of north, and the only one there on the ward "rare"
X, Y = draw(90, rows=400, columns=3)


def hospitals(**options):
    wards = (np.arange(400) % 4 == 0) & ((np.arange(400) // 100 != 1) | (np.arange(400) == PLANTED))
    features = {**dict(zip("abc", X.T, strict=True)), "ward": Categorical(("common", "rare"), 1 * wards)}
    sites = Dataset(features, {"y": Y}).split(4)
    tasks = {name: SiteTask(site, min_count=5) for name, site in zip(NAMES, sites, strict=True)}
    return Simulator(Study.parse({"target": "y", "topology": "star", "l1": 0.01, **options}), tasks), tasks


def record(network, rounds=10**6):
    """Every frame, by sender and recipient, as it comes off the wire."""
    frames = defaultdict(list)
    for _ in range(rounds):
        for name, agent in network.agents.items():
            for other, frame in agent.frames.items():
                frames[name, other].append(PEER_MESSAGES.decode(wire(frame)).content)
        if network.step():
            break
    return frames


def wire(frame):
    return PEER_MESSAGES.encode(PeerMessage("", frame))


def payloads(frames, kind):
    return [frame.payload for frame in frames if isinstance(frame.payload, kind)]


def integers(data, width):
    return [int.from_bytes(data[at : at + width], "little", signed=True) for at in range(0, len(data), width)]


def recover_row(frames):
    """What the root can do: find north's Gram matrix, whose line for the rare ward is that patient's row."""
    up, down = frames["north", "root"], frames["root", "north"]
    if checks := payloads(up, Evaluations):  # gradients at known points
        points = np.vstack([check.each[0].checked.points for check in payloads(down, Decisions)])
        gradients = np.vstack([check.each[0].gradients for check in checks])
        *hessian, at_zero = np.linalg.lstsq(np.column_stack([points, np.ones(len(points))]), gradients)[0]
    else:  # the first check has the gradient at zero and the Hessian's triangle
        first = next(term for term in payloads(up, Residues) if term.narrow)
        numbers, hessian = np.array(integers(first.narrow, 16), float) / 2.0**72, np.zeros((5, 5))
        at_zero, hessian[np.tril_indices(5)] = numbers[:5], numbers[5:20]
        hessian += np.tril(hessian, -1).T
    (pooled,) = payloads(down, Moments)
    back = np.diag([*np.sqrt(pooled.squares[:4] / pooled.rows), 1.0])
    back[4, :4] = pooled.mean[:4]
    gram = back.T @ np.array(hessian) @ back
    return [*gram[3, :3], pooled.mean[5] * gram[3, 4] - (at_zero @ back)[3]]


def test_a_planted_row_comes_out_of_an_open_run_and_not_out_of_a_masked_one(monkeypatch):
    row = [*X[PLANTED], Y[PLANTED]]
    np.testing.assert_allclose(recover_row(record(hospitals()[0])), row, rtol=1e-5)
    assert not np.isclose(recover_row(record(hospitals(masked=True)[0])), row, rtol=1e3).any()
    monkeypatch.setattr(Masks, "hide", lambda _, own: own)  # so it is the masks that stop it
    np.testing.assert_allclose(recover_row(record(hospitals(masked=True)[0])), row, rtol=1e-9)


def test_what_a_site_sends_up_is_new_in_each_run_and_epoch_and_looks_uniform():
    sent = []
    for _ in range(2):
        network, tasks = hospitals(masked=True)
        for epoch in range(3):  # each from the very beginning, so the same terms are sent again
            network.runs = {name: Run(run.study, run.place) for name, run in network.runs.items()}
            network.agents = {name: Agent(tasks[name], run, epoch) for name, run in network.runs.items()}
            frames = record(network)
            for (sender, recipient), link in frames.items():
                assert not any(frame.vectors for frame in link)
                assert not any(tasks[sender].checksum.encode() in wire(frame) for frame in link)
                if recipient == "root":
                    kinds = [type(frame.payload) for frame in link if frame.payload]
                    assert kinds == [RollCall, *[Residues] * (len(kinds) - 1)]
                    sent += payloads(link, Residues)
    words = np.frombuffer(b"".join(term.narrow + term.wide for term in sent), np.uint64)
    assert len(set(words.tolist())) == len(words) > 10_000
    by_place = words.view(np.uint8).reshape(-1, 16)
    assert min(chisquare(np.bincount(place, minlength=256)).pvalue for place in by_place.T) > 1e-9


def test_only_the_total_of_all_sites_decodes(monkeypatch):
    terms, hide = defaultdict(list), Masks.hide

    def noted(masks, own):
        terms[masks._name].append((own, hide(masks, own)))
        return terms[masks._name][-1][1]

    monkeypatch.setattr(Masks, "hide", noted)
    hospitals(masked=True)[0].run()
    for one_sum in zip(*terms.values(), strict=True):
        for size in range(1, 5):
            for some in combinations(one_sum, size):
                plain, hidden = (reduce(add, side) for side in zip(*some, strict=True))
                same = np.frombuffer(plain.narrow + plain.wide, "u8") == np.frombuffer(
                    hidden.narrow + hidden.wide, "u8"
                )
                assert same.all() if size == 4 else not same.any()


def test_all_sites_but_two_together_learn_only_the_total_of_those_two():
    study, zero = Study.parse({"agents": NAMES, "masked": True}), Residues(bytes(64), b"")
    masks = {name: Masks(Identity(), study, name, 0) for name in NAMES}
    for each in masks.values():
        each.agree([other.key for other in masks.values()])

    def stripped(name):
        known = (
            (1 if other < name else -1, masks[other]._mask(name, bytes(64))) for other in ("root", "west")
        )
        return masks[name].hide(zero).shifted(known)

    assert zero != stripped("north") != stripped("south") != zero
    assert stripped("north") + stripped("south") == zero
    masks["south"].absorb("other points than north was given")
    assert reduce(add, (each.hide(zero) for each in masks.values())) != zero


@pytest.mark.parametrize("sites", [3, 17, 18, 40, 2000])
def test_partners_are_few_and_fewer_than_that_cannot_cut_them_apart(sites):
    roster = [f"s{at}" for at in range(sites)]
    graph = nx.DiGraph({name: partners(roster, name) for name in roster})
    assert {degree for _, degree in (*graph.in_degree, *graph.out_degree)} == {min(16, sites - 1)}
    assert nx.reciprocity(graph) == 1
    assert sites > 40 or nx.node_connectivity(graph.to_undirected()) == min(16, sites - 1)


class Steep:
    """Its value and gradient overflow beyond 3, or else only its Hessian does."""

    size = 2

    def __init__(self, centre, overflows=()):
        self.centre, self.overflows = centre, overflows

    def _checked(self, part, x, value):
        return value * (np.inf if part in self.overflows and x[0] > 3 else 1)

    def value(self, x):
        return self._checked("value", x, np.hypot(1, x - self.centre).sum())

    def gradient(self, x):
        return (x - self.centre) / np.hypot(1, x - self.centre)

    def hessian(self, x):
        return self._checked("hessian", x, np.diag(np.hypot(1, x - self.centre) ** -3) + 1e-300)


@pytest.mark.parametrize("part", ["value", "hessian"])
def test_where_one_site_overflows_the_root_learns_nothing_of_the_others(part, monkeypatch):
    seen, decide = [], Solver.decide
    monkeypatch.setattr(Solver, "decide", lambda self, *given: seen.append(given) or decide(self, *given))
    losses = Steep(2.5), Steep(2.0, [part]), Steep(1.5)
    tasks = {name: SiteTask(Objective(loss, None, 2)) for name, loss in zip(NAMES, losses, strict=False)}
    model = Simulator(Study.parse({"loss": "custom", "masked": True}), tasks).run()
    assert (model.status, model.coefficients) == ("converged", pytest.approx({"x0": 2, "x1": 2}))
    far = [total for points, total in seen if points[0, 0] > 6]  # the task's unit is a half
    assert far
    for total in far:
        assert (total.curvature == OVERFLOW).all()
        assert part == "hessian" or (np.append(total.gradients[0], total.losses[0]) == OVERFLOW).all()


@pytest.fixture(scope="module")
def signers(tmp_path_factory):
    ours, theirs = tmp_path_factory.mktemp("study"), tmp_path_factory.mktemp("another")
    issuing.create(ours, NAMES, 400, now=datetime.now(UTC) - timedelta(days=100))
    issuing.create(theirs, NAMES, 30)
    found = {name: BundleSigner(Bundle.load(ours / name, name)) for name in (*NAMES, "coordinator")}
    return found | {"stranger": BundleSigner(Bundle.load(theirs / "south", "south"))}


FORGERIES = {
    "unsigned": {"signer": None},
    "signed by another member": {"signer": "west"},
    "signed by the coordinator": {"signer": "coordinator"},
    "signed under another CA": {"signer": "stranger"},
    "from another run": {"run": "earlier"},
    "from another study": {"l1": 0.5},
    "from another epoch": {"epoch": 1},
    "swapped under a true signature": {"public": random.Random(0).randbytes(32)},
    "with a damaged certificate": {"certificate": b"0\x03\x02\x01\x00"},
    "absent": {"name": "nobody"},
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_key_that_its_site_did_not_sign_for_this_run_is_refused(signers, forgery):
    def masks(member, signer="own", run="this", l1=0.0, epoch=0, **altered):
        study = Study.parse({"agents": NAMES, "masked": True, "l1": l1})
        made = Masks(
            Identity(run, signer=signers.get(member if signer == "own" else signer)), study, member, epoch
        )
        made.key = replace(made.key, **altered)
        return made

    keys = {name: masks(name).key for name in NAMES}
    masks("north").agree(list(keys.values()))
    with pytest.raises(Halt, match=r"^south has .*key for masks"):
        masks("north").agree(list((keys | {"south": masks("south", **FORGERIES[forgery]).key}).values()))


def test_a_key_of_low_order_is_refused():
    study = Study.parse({"agents": NAMES, "masked": True})
    keys = [replace(Masks(Identity(), study, name, 0).key, public=bytes(32)) for name in NAMES]
    with pytest.raises(Halt, match="not valid"):
        Masks(Identity(), study, "north", 0).agree(keys)


def test_a_roll_call_that_lacks_a_site_is_refused_before_any_sum():
    network, tasks = hospitals(masked=True)
    longer = network.runs["root"].study.with_agents([*NAMES, "absent"])
    network.agents = {name: Agent(tasks[name], Run(longer, run.place)) for name, run in network.runs.items()}
    with pytest.raises(Halt, match="needs every site"):
        network.run()


def test_sites_that_hear_the_same_numbers_in_other_forms_get_other_masks():
    zeros = np.zeros(3)
    heard = [
        Rescale(zeros),
        Tally(zeros),
        Tally(zeros[None]),
        zeros,
        zeros.tobytes(),
        (0, 0, 0),
        None,
        np.nan,
    ]
    assert len(set(map(masking._digest, [*heard, "a", b"a"]))) == len(heard) + 2
