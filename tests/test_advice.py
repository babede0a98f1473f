"""Advice names an option once, and each front end spells it."""

import ast
import re

import pytest
import typer

from agent_service.standing.site_file import SITE_FILE
from dnadmm.api.failures import CONSORTIUM_SPELLING, IN_MEMORY_SPELLING
from dnadmm_cli.app import app
from tests.sites import ROOT


@pytest.mark.parametrize(
    ("message", "in_python"),
    [
        ("Add a penalty such as --l2 0.001, or drop it", "Add a penalty such as l2=0.001, or drop it"),
        ("add --loss huber.", "add loss='huber'."),
        ("--site-effects gives each site its own", "site_effects gives each site its own"),
        ("use --site-effects fixed, or --l1 auto", "use site_effects='fixed', or l1='auto'"),
        ("give --l1 a value", "give l1 a value"),
        ("(--share-curvature would help)", "(share_curvature would help)"),
        ("add --masked, or --share-curvature if", "add masked=True, or share_curvature=True if"),
        ("give --positive 01 or --decimal ,", "give positive='01' or decimal=','"),
        ("reference level: g=lo --risk x", "reference level: g=lo --risk x"),
        ("ask for one with --describe", "ask for one with describe()"),
        ("give --seed " + "1" * 5000, "give seed " + "1" * 5000),
        ("With --no-intercept, it is zero", "With intercept=False, it is zero"),
        ("a site's --no-share-curvature refuses", "a site's no_share_curvature refuses"),
        ("give --where 'days >= 0'. Then", "give where='days >= 0'. Then"),
        ("""--where 'arm == '"'"'a'"'"''""", '''where="arm == 'a'"'''),
        ("give --levels y=1,2. Otherwise", "give levels='y=1,2'. Otherwise"),
        ("give --folds --seed 3", "give folds seed=3"),
        ("the level 'a --masked b' needs --drop", "the level 'a --masked b' needs drop"),
        ("`dnadmm tables` lists them, and `dnadmm check`", "tables() lists them, and `dnadmm check`"),
    ],
    ids=lambda text: text[:30],
)
def test_python_gets_arguments_and_the_users_text_stays(message, in_python):
    assert CONSORTIUM_SPELLING.of(message) == in_python


def test_rows_in_memory_get_what_stands_in_for_a_reading_option():
    assert IN_MEMORY_SPELLING.of("give --date-format '%d/%m/%Y'") == (
        "give it as pandas.to_datetime(column, format='%d/%m/%Y')"
    )
    assert IN_MEMORY_SPELLING.of("give --recode arm:1=a at north") == "give other codes in X at north"


def test_a_sites_file_gets_its_own_keys_and_no_others():
    message = "--min-rows asks for 5: accept it with --min-count 1, --decimal ',' or --study"
    expected = 'the key min_rows asks for 5: accept it with min_count = 1, decimal = "," or --study'
    assert SITE_FILE.of(message) == expected


def flags_of(command):
    own = {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}
    return own.union(*map(flags_of, getattr(command, "commands", {}).values()))


def test_every_flag_that_the_library_or_an_agent_names_exists():
    flags = flags_of(typer.main.get_command(app)) | {"--help"}
    for path in (*ROOT.glob("dnadmm/**/*.py"), *ROOT.glob("agent_service/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert set(re.findall(r"(?<![^\s(`])--[a-z][a-z0-9-]*", node.value)) <= flags, path
