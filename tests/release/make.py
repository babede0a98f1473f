"""Have the release write `stored/` again: `python -m tests.release.make`.

Only a new kind of stored file calls for that. A test that fails on these files has found a break.
"""

import os
import tempfile
from pathlib import Path

from tests.release.versions import ROOT, install_release, succeed

# The checkout comes last on the path, so it gives `tests` and nothing else.
_WRITE = f"import sys; sys.path.append({str(ROOT)!r}); from tests.release.writing import write; write()"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        release = install_release(Path(folder))
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        succeed(*release.python, "-c", _WRITE, cwd=folder, env=environment)
