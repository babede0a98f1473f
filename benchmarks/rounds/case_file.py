"""A JSON list of cases: each has a `name`, the `args` of `dnadmm run`, `coefficients` and an `intercept`."""

import argparse
import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from benchmarks.rounds.case import Case, site_name
from dnadmm.data import readers
from dnadmm.protocol import graphs
from dnadmm.study import Study


def read_cases(path: Path, only: Collection[str] = ()) -> Iterator[Case]:
    """Paths in a case are relative to the file."""
    for entry in json.loads(path.read_text(encoding="utf-8")):
        if not only or entry["name"] in only:
            yield _case(entry, path.parent)


def _case(entry: dict[str, Any], folder: Path) -> Case:
    options = vars(_parser(entry["name"]).parse_args(entry["args"]))
    files, parts, edges = options.pop("files"), options.pop("agents", None), None
    if options["topology"] not in graphs.TOPOLOGIES:
        lines = (folder / options.pop("topology")).read_text(encoding="utf-8").splitlines()
        pairs = (map(int, line.split()) for line in lines if line.strip())
        edges = [(site_name(one), site_name(other)) for one, other in pairs]
    study = Study.parse(options)
    sites = [readers.load(folder / file, study) for file in files]
    known = entry["coefficients"], entry["intercept"]
    return Case(entry["name"], study, sites[0].split(parts) if parts else sites, edges, known)


def _parser(name: str) -> argparse.ArgumentParser:
    """Only the options that the baselines can follow too."""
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
