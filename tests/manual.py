"""Helpers for the tests that run the manual's files and commands as they are written."""

import os
import re
import sysconfig

from tests.sites import ROOT

PATH = f"PATH={sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"


def guide(name):
    """Return the text of one page of `docs/guides`."""
    return (ROOT / "docs/guides" / f"{name}.md").read_text("utf-8")


def blocks(text, language):
    """Return the content of each fenced block in this language, in order."""
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def commands(text):
    """Return the lines of all shell blocks, without the comments that say who runs them."""
    lines = "".join(blocks(text, "sh")).splitlines()
    return [line for line in lines if not line.startswith("#")]


def shell(script):
    """Return a command that runs the script with this environment's `dnadmm`."""
    return ["env", PATH, "sh", "-c", script]
