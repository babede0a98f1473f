"""The results of the grids, kept in a file: they take minutes, and do not depend on the product's method."""

import json
import zlib
from dataclasses import asdict
from pathlib import Path

from benchmarks.rounds.case import Case
from benchmarks.rounds.grid import BestSetting, ErrorMeasure, TunableMethod, tune


class TuningCache:
    """The best setting of each method on each case, which is searched for only once."""

    def __init__(self, path: Path | None) -> None:
        """Load the results in the file, if it exists. Without a path, new results are not saved."""
        self._path = path
        self._known = json.loads(path.read_text(encoding="utf-8")) if path and path.exists() else {}

    def best(self, method: TunableMethod, case: Case, error: ErrorMeasure, tolerance: float) -> BestSetting:
        """Return the best setting. If it is not known yet, tune the method and save the result."""
        key = f"{case.name}, {method.name}, {tolerance:g}, {_fingerprint(case):08x}"
        if key not in self._known:
            self._known[key] = asdict(tune(method, case, error, tolerance))
            if self._path:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_text(json.dumps(self._known, indent=1), encoding="utf-8")
        return BestSetting(**self._known[key])


def _fingerprint(case: Case) -> int:
    """Hash the case, so that other rows, another penalty or another graph under its name are tuned again."""
    facts = [site.checksum for site in case.sites], case.study.loss, case.study.l1, case.study.standardize
    return zlib.crc32(repr(facts).encode() + case.adjacency.tobytes())
