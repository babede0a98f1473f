"""The study that the tests of real processes share: a path a - b - c, whose root is b."""

import sys

import numpy as np

from harness.cluster import DNADMM
from harness.sites import lasso
from tests.sites import assert_same_model, draw

NAMES = ["a", "b", "c"]
X, Y = draw(80, rows=300, columns=40)
QUICK = {"agents": NAMES, "topology": "path", "target": "y", "l1": 0.002}
SLOW = QUICK | {"pace": 0.12}  # about 40 rounds


LAUNCH = f"""
import sys
from dnadmm_cli.__main__ import main
del sys.argv[1:{len(DNADMM) + 1}]
main()
"""

PATCH = """
import os, time, {module}
original = {module}.{name}
def wrapped(*arguments, **keywords):
    {before}
    return original(*arguments, **keywords)
{module}.{name} = wrapped
"""


def after(code):
    """A prefix that runs the command in a process which has run this code first."""
    return [sys.executable, "-c", code + LAUNCH]


def patched(module, name, before):
    """With one function of the product wrapped: `before` is called first, every time."""
    return after(PATCH.format(module=module, name=name, before=before))


def start(cluster, *options, **study):
    return cluster.coordinator(**study), {name: cluster.agent(name, *options) for name in NAMES}


def assert_pooled(cluster, agents, x=X, y=Y):
    """These agents exit with 0 and hold one model, the pooled one of these rows."""
    for agent in agents.values():
        assert agent.status() == 0, agent.output
        assert "Traceback" not in agent.output
    first, *others = (cluster.model(name) | {"solve_seconds": 0} for name in agents)
    assert all(model == first for model in others)
    assert_same_model(first, x, *lasso(x, y, QUICK["l1"]))
    return first


def rows_of(*names):
    rows = np.concatenate([np.array_split(np.arange(len(Y)), 3)[NAMES.index(name)] for name in names])
    return X[rows], Y[rows]
