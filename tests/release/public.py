"""The product as its users reach it: by the command, its files and HTTP. Either version can import this."""

import csv
import json
import logging
import tomllib
import urllib.error
import urllib.request

from typer.testing import CliRunner

from dnadmm_cli.app import app
from tests.release.versions import STORED

SITES = ("north", "south", "west", "east")
NEW_ROWS = STORED / "data" / "new.csv"


def invoke(*arguments):
    """A command in this process, which spares a second of imports. It leaves logging as it was."""
    loggers = [logging.getLogger(name) for name in ("dnadmm", "dnadmm.events", "dnadmm.site")]
    before = [(logger, logger.level, logger.handlers[:], logger.propagate) for logger in loggers]
    try:
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    finally:
        for logger, level, handlers, propagate in before:
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)


def agents_of(study):
    return tomllib.loads(study.read_text())["agents"]


def tables_of(study):
    """Those beside the study if it has its own, and otherwise the usual ones."""
    own = [study.with_name(f"{name}.csv") for name in agents_of(study)]
    return [table if table.exists() else STORED / "data" / table.name for table in own]


def fit(study, out, *options):
    """Gives the exit status."""
    return invoke(
        "run", *tables_of(study), "--study", study, "--in-process", "--out", out, *options
    ).exit_code


def new_rows_for(folder):
    return folder / "north.csv" if (folder / "north.csv").exists() else NEW_ROWS


def read_json(path):
    return json.loads(path.read_text())


def read_csv(text):
    return list(csv.DictReader(text.splitlines()))


def get(address, route):
    """The response, whatever its status. The caller closes it."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return direct.open(f"http://{address}{route}", timeout=60)
    except urllib.error.HTTPError as refusal:
        return refusal


def fetch(address, route):
    with get(address, route) as response:
        return response.read().decode()


def leaves(document, path=()):
    """Each plain value of a JSON document, by its path."""
    if isinstance(document, dict | list) and document:
        items = document.items() if isinstance(document, dict) else enumerate(document)
        return {at: leaf for key, item in items for at, leaf in leaves(item, (*path, key)).items()}
    return {path: document}


def assert_holds(found, stored):
    """Every stored value is there unchanged. There may be more."""
    present = leaves(found)
    assert {path: present.get(path, "absent") for path in leaves(stored)} == leaves(stored)
