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

AGENTS, COLUMNS, ROUNDS, REPEATS = 20, 10, 300, 5


async def exchange(own: int, neighbours: list[int], ports: list[int], barrier: Any) -> float:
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

    began, x = time.perf_counter(), bytes(8 * (COLUMNS + 1))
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
    results.put(asyncio.run(exchange(*arguments)))


def bare() -> float:
    network = graphs.build("auto", [str(at) for at in range(AGENTS)])
    context, ports = multiprocessing.get_context("forkserver"), [free_port() for _ in range(AGENTS)]
    barrier, results = context.Barrier(AGENTS, timeout=120), context.Queue()
    jobs = [(results, at, list(map(int, network[str(at)])), ports, barrier) for at in range(AGENTS)]
    processes = [context.Process(target=bare_agent, args=job, daemon=True) for job in jobs]
    for process in processes:
        process.start()
    seconds = median(results.get(timeout=240) for _ in processes)
    for process in processes:
        process.join()
    return seconds


def ours() -> float:
    """A tolerance that cannot be met keeps it iterating and checking."""
    with scratch() as folder:
        write_csv(folder / "all.csv", *draw(10_000, COLUMNS, "squared"))
        options = f"--target y --l1 0.01 --agents {AGENTS} --tol 1e-300 --max-rounds {ROUNDS}"
        model, _ = run(folder / "all.csv", *options.split())
    return model["solve_seconds"] / model["rounds"]


def main() -> None:
    own, floor = map(median, zip(*((ours(), bare()) for _ in range(REPEATS)), strict=True))
    row = ["Time per round", f"{1e3 * own:.1f} ms", f"{1e3 * floor:.1f} ms", f"{own / floor:.2f}×"]
    print(markdown.table([f"{AGENTS} agents", "dn-admm", "Bare exchange", "Ratio"], [row]))


if __name__ == "__main__":
    main()
