import io
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet
import pytest

from dnadmm.data.readers import inspect, load_inputs
from dnadmm.data.readers.columns.codes import ExpectedLevels
from dnadmm.study import Reading, Study
from tests.readers.exports import SHEETS, parquet

VALUES = {
    "dates": ([date(2021, 3, 4), date(1999, 12, 31)], ["2021-03-04", "1999-12-31"]),
    "timestamps": (
        [datetime(2021, 3, 4), datetime(2021, 3, 4, 8, 30)],
        ["2021-03-04", "2021-03-04 08:30:00"],
    ),
    "fractions": ([datetime(2021, 3, 4, 0, 0, 10, 250_000)] * 2, ["2021-03-04 00:00:10.25"] * 2),
    "times": ([time(8, 30), time(0, 0)], ["08:30:00", "00:00:00"]),
    "truth": ([True, False], ["true", "false"]),
}


def arrow(cells):
    content = io.BytesIO()
    pyarrow.parquet.write_table(pa.table({"seen": cells, "y": [1.0, 2.0]}), content)
    return content.getvalue()


@pytest.mark.parametrize("kind", VALUES)
@pytest.mark.parametrize("form", [*SHEETS, "parquet"])
def test_a_typed_value_is_the_same_level_in_every_format(read, form, kind):
    cells, levels = VALUES[kind]
    rows = [["seen", "y"], *zip(cells, (1, 2), strict=True)]
    content = SHEETS[form](rows) if form in SHEETS else parquet(seen=cells, y=[1, 2])
    assert read(content, target="y", categorical="seen")["seen"] == levels


@pytest.mark.parametrize(
    ("zone", "levels"),
    [
        ("+05:30", ["2021-03-05", "2021-03-05 01:00:00+05:30"]),
        ("Asia/Kolkata", ["2021-03-05", "2021-03-05 01:00:00+05:30"]),
        ("-03:30", ["2021-03-04 15:00:00-03:30", "2021-03-04 16:00:00-03:30"]),
        ("+01:00", ["2021-03-04 19:30:00+01:00", "2021-03-04 20:30:00+01:00"]),
        ("India Standard Time", ["2021-03-04 18:30:00+00:00", "2021-03-04 19:30:00+00:00"]),
    ],
)
def test_a_timestamp_is_told_by_the_clock_of_its_zone(read, zone, levels):
    moments = [datetime(2021, 3, 4, hour, 30, tzinfo=UTC) for hour in (18, 19)]
    assert (
        read(arrow(pa.array(moments, pa.timestamp("us", zone))), target="y", categorical="seen")["seen"]
        == levels
    )


ODD = {
    "wide decimals": pa.array([Decimal("1.5"), None], pa.decimal256(76, 38)),
    "lists of wide decimals": pa.array([[Decimal("1.5")], []], pa.list_(pa.decimal256(50, 4))),
    "the end of time": pa.array([2**62, 0], pa.timestamp("ms")),
    "zones in a list": pa.array([[0], []], pa.list_(pa.timestamp("us", "+05:45"))),
    "bytes": pa.array([b"\xff", b"a"]),
    "durations": pa.array([timedelta(hours=36), None]),
    "maps": pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int8())),
    "nothing": pa.nulls(2),
}


@pytest.mark.parametrize("kind", ODD)
def test_no_type_of_an_unused_column_stops_a_study(read, kind):
    assert read(arrow(ODD[kind]), target="y", drop="seen") == {"y": [1, 2]}


def test_wide_decimals_in_use_are_refused_by_their_column(refusal, save):
    content = arrow(ODD["wide decimals"])
    assert "column 'seen': decimals of over 38 digits" in refusal(content, target="y")
    assert "38 digits" in inspect(save(content), Study()).warnings[0]


@pytest.mark.parametrize("cell", ["2021-03-04T00:00:00", "2021-03-04 00:00", "2021-03-04T00:00:00.000Z"])
def test_a_midnight_that_is_written_out_is_its_date(read, cell):
    assert read(f"seen,y\n{cell},1\n", target="y", categorical="seen")["seen"] == ["2021-03-04"]


def test_a_model_whose_levels_are_midnights_still_knows_their_dates(save):
    fitted = {"seen": ExpectedLevels("input", ("1999-12-31 00:00:00", "2021-03-04 00:00:00"))}
    content = SHEETS["xlsx"]([["seen", "x"], [date(2021, 3, 4), 1]])
    assert load_inputs(save(content), Reading(), [], ["seen"], fitted)[1]["seen"].codes.tolist() == [1]
