"""Made-up boards, and a dashboard that serves them from a thread."""

import asyncio
import http.client
import threading
import time
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from urllib.parse import urlsplit

from coordinator.board import Board, Point, SiteState
from coordinator.dashboard import serve_dashboard
from dnadmm.analyses.model.document import Model, Optimality
from dnadmm.base.address import Address
from dnadmm.base.ending import Status
from dnadmm.data.design.encoding import Encoding, Feature
from dnadmm.net.wire.messages import Finish, Metrics
from dnadmm.protocol import graphs
from dnadmm.study import Study

MARKUP = "<img src=x onerror=alert(1)>"


def waiting(agents=("north", "east", "south", "west"), **options):
    return Board.for_new_run(
        Study.parse({"agents": agents, "target": "y", "topology": "ring", **options}), None
    )


def point(round_number, residual, fit=1, fits=1):
    figures = {"residual": residual, "objective": 1 + residual, "disagreement": residual / 7}
    counts = {"round": round_number, "iteration": round_number, "fit": fit, "fits": fits}
    return Point(seconds=round_number / 10, **figures, **counts)


def running(*agents, **options):
    """At round 40 after four seconds, with a residual that has fallen tenfold every ten rounds."""
    board, now = waiting(*agents, **options), time.time()
    board.started, board.generation, board.height = now - 4, 1, 2
    board.edges = list(graphs.build(board.study.topology, board.study.agents).edges)
    board.history = [point(at, 10 ** (-at / 10)) for at in range(4, 41, 4)]
    for site in board.sites.values():
        site.state, site.rows, site.left_out, site.last_heard = SiteState.RUNNING, 100, 2, now
        site.metrics = Metrics(40, computing_seconds=0.5, waiting_seconds=3.5, bytes_sent=12_000)
    return board


def model(coefficients, targets=("y",), **fields):
    columns = coefficients if len(targets) == 1 else coefficients[targets[0]]
    usual = {
        "status": Status.CONVERGED,
        "reason": "the optimality residual is 1.0e-10, within the tolerance of 1e-09",
        "intercept": 1.5 if len(targets) == 1 else dict.fromkeys(targets, 1.5),
        "certificate": Optimality(residual=1e-10, tolerance=1e-9, objective=1.0),
        "encoding": Encoding(features=tuple(Feature(name=name) for name in columns), targets=targets),
        "study": Study(target=targets),
    }
    return Model(coefficients=coefficients, rows=400, iterations=36, rounds=44, sites=(), **usual | fields)


def finish(board, fitted):
    board.ending, board.ended, board.totals = fitted.ending, time.time(), Finish.of(fitted).totals
    board.model = fitted if board.study.publish else None
    for site in board.sites.values():
        site.state = SiteState.DONE
    return board


@contextmanager
def in_thread():
    """Gives a function that runs a coroutine there."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop).result(30)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextmanager
def served(shown, address="127.0.0.1:0", token_file=None, call=None):
    """Gives the URL. `shown` is a board, a function that gives one, or a standing coordinator."""
    source = (lambda: shown) if isinstance(shown, Board) else shown
    serving = serve_dashboard(source, Address.parse(address), token_file)
    with nullcontext(call) if call else in_thread() as call:
        url = call(serving.__aenter__())
        try:
            yield url
        finally:
            call(serving.__aexit__(None, None, None))


@contextmanager
def opened(url, path, method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        with connection.getresponse() as response:
            yield response
    finally:
        connection.close()


def get(url, path, method="GET", **headers):
    """The response, with its body as `text`."""
    with opened(url, path, method, **headers) as response:
        response.text = response.read().decode()
        return response


def routed():
    """North dialled east, and so did south. West has only the relay, is working, and has given up on east."""
    board = running(relay="relay.example:7100")
    north, east, south, west = board.study.agents
    told = {
        north: {"dialled": (east,), "relayed": (west,), "waiting_for": (west,)},
        south: {"dialled": (east,)},  # it has yet to report its link with west
        west: {"relayed": (north, south), "working": True},
    }
    for name, changes in told.items():
        board.sites[name].metrics = replace(board.sites[name].metrics, **changes)
    board.broken = [(east, west)]
    return board
