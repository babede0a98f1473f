"""Commands that are printed for the user to paste."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path


def dnadmm_command(*arguments: object) -> str:
    """Quoted for this system's shell, and by a name that finds this very program."""
    words = [*_program(), *map(str, arguments)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _program() -> list[str]:
    if (started := Path(sys.argv[0])).stem != "dnadmm":
        return [sys.executable, "-m", "dnadmm_cli"]
    found = shutil.which("dnadmm")
    return ["dnadmm" if found and Path(found).resolve().parent == started.resolve().parent else sys.argv[0]]
