"""Read a JSON list of cases.

Each has a `name`, the `args` of `dnadmm run`, and the `coefficients` and the `intercept` of its optimum.
"""

import argparse
import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from benchmarks.rounds.case import Case, site_name
from dnadmm.data import readers
from dnadmm.protocol import graphs
from dnadmm.study import TOPOLOGIES, Study


def read_cases(path: Path, only: Collection[str] = ()) -> Iterator[Case]:
    """Yield the file's cases, or just those named in `only`. Paths in a case are relative to the file."""
    for entry in json.loads(path.read_text(encoding="utf-8")):
        if not only or entry["name"] in only:
            yield _case(entry, path.parent)


def _case(entry: dict[str, Any], folder: Path) -> Case:
    options = vars(_parser(entry["name"]).parse_args(entry["args"]))
    files = options.pop("files")
    agents = options.pop("agents", None)
    edges = None
    if options["topology"] not in TOPOLOGIES:
        edges = _read_edges(folder / options.pop("topology"))
    study = Study.parse(options)
    sites = [readers.load(folder / file, study) for file in files]
    if agents:
        sites = sites[0].split(agents)
    return Case(entry["name"], study, sites, edges, known=(entry["coefficients"], entry["intercept"]))


def _read_edges(path: Path) -> graphs.Edges:
    """Read a graph from a file in which each line has the numbers of two sites."""
    lines = path.read_text(encoding="utf-8").splitlines()
    pairs = [line.split() for line in lines if line.strip()]
    return [(site_name(int(one)), site_name(int(other))) for one, other in pairs]


def _parser(name: str) -> argparse.ArgumentParser:
    """Make a parser for those options of `dnadmm run` that the baselines can follow too."""
    parser = argparse.ArgumentParser(f"case {name}", argument_default=argparse.SUPPRESS, add_help=False)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--agents", type=int)
    parser.add_argument("--topology", default="auto")
    parser.add_argument("--loss", choices=["squared", "logistic", "poisson"])
    parser.add_argument("--l1", type=float)
    parser.add_argument("--standardize", action="store_true")
    for option in ("--target", "--features", "--drop", "--categorical", "--positive"):
        parser.add_argument(option)
    return parser
