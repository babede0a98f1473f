"""Made-up sites for a standing consortium, and the least squares of their pooled rows."""

import asyncio

import numpy as np
import psutil

from dnadmm.net.wire.standing import Update
from harness.cluster import wait_until
from harness.standing import Standing
from tests.sites import assert_same_model, draw, write_sites

SITES = ["north", "south", "east"]
COLUMNS = ["x0", "x1", "x2", "x3", "y"]  # x4 is in the files, but is not offered
X, Y = draw(7, rows=240)
PLAIN = {"formula": "y ~ x0 + x1"}
SLOW = {"formula": "y ~ x0 + x1", "pace": 0.15}


def consortium(folder, sites=SITES, **options):
    write_sites(folder, sites, X, Y)
    return Standing(folder, sites, COLUMNS, **options)


def assert_pooled(model, columns=(0, 1), rows=slice(None)):
    x = X[rows][:, columns]
    intercept, *slopes = np.linalg.lstsq(np.column_stack([np.ones(len(x)), x]), Y[rows])[0]
    assert_same_model(model, x, np.array(slopes), intercept, 1e-9)


def hand_in(standing, signed, analyst="ana"):
    """As it stands, whoever signed it. Gives its id."""
    return asyncio.run(standing.analyst(analyst)._ask(signed, Update)).entry.id


def events(standing, site, study_id):
    return [entry["event"] for entry in standing.audit(site, study_id)]


def worker_of(standing, site):
    (worker,) = wait_until(psutil.Process(standing.running[site].popen.pid).children, "a worker")
    return worker
