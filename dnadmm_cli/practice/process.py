"""Starts, watches and stops the process of one member of a practice consortium."""

import os
import re
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.base.files import writing

STOP_TIMEOUT = 10.0  # seconds that a member has to stop in

# It is named and not imported, since it imports every command, and one of those imports this package.
_ENTRY_POINT = "dnadmm_cli.practice_member"


class MemberProcess:
    """A `dnadmm` command in a process of its own, whose output goes to a log file."""

    def __init__(self, name: str, log_file: Path, arguments: Sequence[object]) -> None:
        """Start the command. It gets no `DNADMM_*` variable, since those may be for a real consortium."""
        self._name = name
        self._log_file = log_file
        environment = {key: value for key, value in os.environ.items() if not key.startswith("DNADMM_")}
        with writing(log_file), log_file.open("wb") as file:
            self._popen = subprocess.Popen(
                [sys.executable, "-P", "-m", _ENTRY_POINT, *map(str, arguments)],
                stdin=subprocess.PIPE,
                stdout=file,
                stderr=file,
                env=environment,
                start_new_session=True,  # so that Ctrl-C reaches it only through this process
            )

    def logged_after(self, prefix: str) -> str:
        """Return the rest of the log's last whole line that starts with `prefix`, or an empty string."""
        try:
            text = self._log_file.read_text("utf-8", errors="replace")
        except OSError:
            return ""
        found: list[str] = re.findall(f"^{re.escape(prefix)}(.*)\n", text, re.MULTILINE)
        return found[-1] if found else ""

    def check_alive(self) -> None:
        """Raise if the process has ended, with its own error if it has logged one."""
        if self._popen.poll() is None:
            return
        if error := self.logged_after("error: "):
            raise InputError(f"{self._name} has stopped: {error}")
        raise Halt.blaming(self._name, f"has stopped, and so has the practice: see {self._log_file}")

    def ask_to_stop(self) -> None:
        """Close the process's input, which it takes as the order to stop."""
        assert self._popen.stdin
        self._popen.stdin.close()

    def wait_or_kill(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._popen.wait(STOP_TIMEOUT)
        self._popen.kill()
        self._popen.wait()
