"""Time per round with 20 agents, against a bare `grpc.aio` exchange on the same graph.

The bare exchange has one stream per edge, and each round writes x to every neighbour and reads theirs.
"""

import asyncio
import multiprocessing
import time
from statistics import median
from typing import Any

import grpc

from benchmarks import markdown
from benchmarks.speed.sites import draw, run, scratch, write_csv
from dnadmm.protocol import graphs
from harness.cluster import free_port

AGENTS = 20
COLUMNS = 10
ROUNDS = 300
REPEATS = 5


async def exchange(own: int, neighbours: list[int], ports: list[int], barrier: Any) -> float:
    """Act as the bare agent with the number `own`, and return its seconds per round.

    It dials the neighbours with lower numbers and accepts the others. All agents wait at the `barrier` once
    they listen, once they are linked, and once they have finished.
    """
    accepted: asyncio.Queue[Any] = asyncio.Queue()
    finished = asyncio.Event()

    async def link(_: Any, context: Any) -> None:
        accepted.put_nowait(context)
        await finished.wait()

    server = grpc.aio.server()
    handlers = {"Link": grpc.stream_stream_rpc_method_handler(link)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Bare", handlers)])
    server.add_insecure_port(f"127.0.0.1:{ports[own]}")
    await server.start()
    await asyncio.to_thread(barrier.wait)
    options = [("grpc.enable_http_proxy", 0)]
    channels = [grpc.aio.insecure_channel(f"127.0.0.1:{ports[n]}", options) for n in neighbours if n < own]
    streams = [channel.stream_stream("/Bare/Link")() for channel in channels]
    streams += [await accepted.get() for other in neighbours if other > own]
    await asyncio.to_thread(barrier.wait)

    x = bytes(8 * (COLUMNS + 1))  # a float64 for each column and for the intercept
    began = time.perf_counter()
    for _ in range(ROUNDS):
        for stream in streams:
            await stream.write(x)
        for stream in streams:
            await stream.read()
    seconds = time.perf_counter() - began
    await asyncio.to_thread(barrier.wait)
    finished.set()
    await server.stop(1)
    return seconds / ROUNDS


def bare_agent(results: Any, *arguments: Any) -> None:
    """Run `exchange` in this process, and put its time on the queue `results`."""
    results.put(asyncio.run(exchange(*arguments)))


def time_bare_round() -> float:
    """Return the seconds per round of the bare exchange, as the median over its agents."""
    network = graphs.build("auto", [str(at) for at in range(AGENTS)])
    ports = [free_port() for _ in range(AGENTS)]
    context = multiprocessing.get_context("forkserver")
    barrier = context.Barrier(AGENTS, timeout=120)
    results = context.Queue()
    processes = []
    for at in range(AGENTS):
        neighbours = [int(name) for name in network[str(at)]]
        arguments = (results, at, neighbours, ports, barrier)
        processes.append(context.Process(target=bare_agent, args=arguments, daemon=True))
    for process in processes:
        process.start()
    seconds = median(results.get(timeout=240) for _ in processes)
    for process in processes:
        process.join()
    return seconds


def time_our_round() -> float:
    """Return dn-admm's seconds per round. A tolerance that cannot be met keeps it iterating and checking."""
    with scratch() as folder:
        write_csv(folder / "all.csv", *draw(10_000, COLUMNS, "squared"))
        options = f"--target y --l1 0.01 --agents {AGENTS} --tol 1e-300 --max-rounds {ROUNDS}"
        model, _ = run(folder / "all.csv", *options.split())
    return model["solve_seconds"] / model["rounds"]


def main() -> None:
    turns = [(time_our_round(), time_bare_round()) for _ in range(REPEATS)]
    ours, bare = map(median, zip(*turns, strict=True))
    row = ["Time per round", f"{1e3 * ours:.1f} ms", f"{1e3 * bare:.1f} ms", f"{ours / bare:.2f}×"]
    print(markdown.table([f"{AGENTS} agents", "dn-admm", "Bare exchange", "Ratio"], [row]))


if __name__ == "__main__":
    main()
