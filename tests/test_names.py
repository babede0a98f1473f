"""Names and counts are worded alike in every message."""

import pytest

from dnadmm.base.names import plural


@pytest.mark.parametrize(("count", "expected"), [(0, "0 rows"), (1, "1 row"), (1200, "1,200 rows")])
def test_a_count_takes_the_right_form_of_its_noun(count, expected):
    assert plural(count, "row") == expected


def test_an_irregular_plural_is_given_in_full():
    assert [plural(count, "study", "studies") for count in (1, 2)] == ["1 study", "2 studies"]
