"""Write `dnadmm` commands that the user can paste into a shell."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path


def dnadmm_command(*arguments: object) -> str:
    """Return a command that runs this same program with `arguments`, quoted for this system's shell."""
    words = [*_program(), *map(str, arguments)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _program() -> list[str]:
    """Return the words that start this program: plain `dnadmm` only if the PATH leads to this copy."""
    started_as = Path(sys.argv[0])
    if started_as.stem != "dnadmm":
        return [sys.executable, "-m", "dnadmm_cli"]
    on_path = shutil.which("dnadmm")
    if on_path and Path(on_path).resolve().parent == started_as.resolve().parent:
        return ["dnadmm"]
    return [sys.argv[0]]
