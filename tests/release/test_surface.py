"""The public surface may grow, but not shrink. The snapshot is the release's, so growth needs no edit."""

import pytest

from tests.release.surface import surface
from tests.release.versions import STORED


def test_all_that_the_release_offered_is_still_there_and_needs_no_more(tmp_path):
    released, current = set((STORED / "surface.txt").read_text().splitlines()), surface(tmp_path)
    lost = {fact for fact in released - current if not fact.startswith("needs ")}
    demands = {fact for fact in current - released if fact.startswith("needs ")}
    imposed = {fact for fact in demands if fact.removeprefix("needs ").partition(":")[0] in released}
    if lost or imposed:
        pytest.fail("\n".join([*(f"no longer: {fact}" for fact in sorted(lost)), *sorted(imposed)]))
