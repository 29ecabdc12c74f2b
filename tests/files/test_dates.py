import datetime
import random

import numpy as np
import pytest

from jaxacs import InputError
from jaxacs.files.readers.attitudes import read
from jaxacs.files.time import dates
from tests.support import BASE, scenario


def times_of(tmp_path, cells, heading="time"):
    (tmp_path / "a.csv").write_text(f"{heading};qw;qx;qy;qz\n" + "".join(f"{cell};1;0;0;0\n" for cell in cells))
    return read(tmp_path / "a.csv").times


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y-%m-%dT%H:%M:%S.%f%z",
        "%Y-%m-%d %H:%M:%S.%f UTC",
        "%Y%m%dT%H%M%S.%f",
        "%Y/%m/%d %H:%M:%S.%f",
        "%Y-%jT%H:%M:%S.%f",
        "%Y:%j:%H:%M:%S.%f",
        "%Y/%j-%H:%M:%S.%f",
        "%d %b %Y %H:%M:%S.%f",
        "%d-%b-%Y %H:%M:%S.%f",
        "%B %d, %Y %I:%M:%S.%f %p",
        "%d.%m.%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
    ],
)
def test_dates_count_from_the_first_row_as_python_counts_them(tmp_path, layout):
    generator, start = random.Random(layout), datetime.datetime(2023, 12, 31, 22, tzinfo=datetime.UTC)
    offsets = [0, *sorted(round(10 ** generator.uniform(0, 7.7), 6) for _ in range(30))]
    moments = [start + datetime.timedelta(seconds=offset) for offset in offsets]
    if "%z" in layout:
        zones = [datetime.timezone(datetime.timedelta(minutes=30 * generator.randint(-22, 22))) for _ in moments]
        moments = [moment.astimezone(zone) for moment, zone in zip(moments, zones, strict=True)]
    found = times_of(tmp_path, [moment.strftime(layout) for moment in moments])
    np.testing.assert_allclose(found, offsets, rtol=1e-15, atol=1e-12)


@pytest.mark.parametrize(
    ("heading", "cells", "times"),
    [
        ("Timestamp", ["2024-02-28", "2024-03-01"], [0, 172800]),
        ("Time (UTCG)", ["1 Mar 2024 12:00", "1 Mar 2024 12:01"], [0, 60]),
        ("date;time", ["2024-03-01;23:59:59", "2024-03-02;00:00:01"], [0, 2]),
        ("utc;t", ["2024-03-01;5", "2024-03-02;6"], [5, 6]),
        ("UTC", ["2016-12-31T23:59:59", "2016-12-31T23:59:60.5", "2017-01-01T00:00:00"], [0, 1.5, 2]),
        ("time", ["29 Dec 2005 19: 0: 0.25", "29 Dec 2005 19: 1:10.00"], [0, 69.75]),
        ("time", ["45352.5", "45352.75"], [45352.5, 45352.75]),
        ("time (s)", ["45352.5", "45352.501"], [45352.5, 45352.501]),
        ("time (TAI)", ["2016-12-31T23:59:59", "2017-01-01T00:00:00"], [0, 1]),
        ("t", ["2024-03-01T12:00:00.000000001", "2024-03-01T12:00:00.000000004"], [0, 3e-9]),
    ],
)
def test_headings_and_leap_seconds(tmp_path, heading, cells, times):
    assert times_of(tmp_path, cells, heading).tolist() == times


def test_the_leap_seconds_are_erfas():
    erfa = pytest.importorskip("erfa")
    days = [datetime.date(year, month, 1) for year in range(1972, 2025) for month in (1, 7)]
    leaps = dates.elapsed(list(map(str, days))) - [(day - days[0]).total_seconds() for day in days]
    assert leaps.tolist() == [erfa.dat(day.year, day.month, 1, 0.0) - 10 for day in days]


def test_the_calendar_runs_through_a_leap_second():
    times = np.arange(0, 3, 0.25)
    stamps = [f"{day}T{clock}" for day, clock in dates.calendar("2017-01-01T00:59:59.25+01:00", times)]
    assert stamps[3:8:4] == ["2016-12-31T23:59:60.000000000", "2017-01-01T00:00:00.000000000"]
    assert dates.elapsed(stamps).tolist() == times.tolist()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (
            ["01/03/2024 12:00:00", "02/03/2024 12:00:00"],
            "line 2.*day and month could be swapped.*2024-03-01 or 2024-01-03",
        ),
        (["1/3/24 12:00", "1/3/24 12:01"], "line 2.*could be swapped"),
        (["1/3/24", "2/3/24"], "line 2.*could be swapped"),
        (["13/03/2024 12:00", "03/14/2024 12:00"], "line 3.*month must be"),
        (["2023-02-28T00:00", "2023-02-29T00:00"], "line 3.*day.* range"),
        (["2023-365T00:00", "2023-366T00:00"], "line 3.*2023 has no day 366"),
        (["2024-03-01T12:00:59", "2024-03-01T12:00:60"], "line 3.*no such time"),
        (["2024-03-01T12:00+02:00", "2024-03-01T12:01"], "line 3.*time zone"),
        (["2024-03-01T12:00", "2024-03-01T12:01-02:00"], "line 3.*time zone"),
        (["2024-03-01T12:00", "60"], "line 3.*not a date"),
        (["12:00:00", "12:00:10"], "line 2.*no date"),
        (["45352.5", "45352.50001"], "line 2.*a spreadsheet's or a Julian date"),
        (["2460371.0", "2460371.0007"], "line 2.*a spreadsheet's or a Julian date"),
        (["1709294400000", "1709294401000"], r"line 2.*'time \(ms\)'"),
    ],
)
def test_refusals(tmp_path, cells, message):
    with pytest.raises(InputError, match=f"a.csv: {message}"):
        times_of(tmp_path, cells)


@pytest.mark.parametrize(
    "text",
    [
        "2015-06-30T23:59:60Z",
        '"2015-06-30T23:59:60Z"',
        '"2015-181T23:59:60"',
        "2015-07-01 08:59:60+09:00",
        '"2015-07-01T00:00:35 TAI"',
    ],
)
def test_an_epoch_in_a_leap_second_is_the_second_after_it_with_a_warning(text):
    study = scenario(base=BASE.replace("[simulation]", f"[simulation]\nepoch = {text}"))
    assert study.simulation.epoch == datetime.datetime(2015, 7, 1, tzinfo=datetime.UTC).timestamp()
    assert ["is in a leap second" in remark for _, remark in study.input_warnings] == [True]


@pytest.mark.parametrize(
    ("text", "before_midnight"),
    [("2015-06-30 23:59:59.5 UTC", 0.5), ("2015-07-01 00:00:15 GPS", 1), ("2015-07-01 00:01:08.184 (TT)", 0)],
)
def test_an_epoch_may_name_its_scale(text, before_midnight):
    study = scenario(changes={"simulation.epoch": text})
    midnight = datetime.datetime(2015, 7, 1, tzinfo=datetime.UTC).timestamp()
    assert (study.simulation.epoch, study.input_warnings) == (pytest.approx(midnight - before_midnight, abs=1e-6), ())


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("2015-12-31T23:59:60Z", "that day had no leap second"),
        ("2015-06-30T23:59:60+01:00", "only at 23:59:60 UTC"),
        ("2015-06-30T23:59:60 GPS", "which only UTC has"),
        ("2015-06-30T23:59:61Z", "no such time of day"),
        ("2015-06-30T12:00:00 BST", "any of several time scales or zones"),
    ],
)
def test_an_epoch_is_refused_for_its_true_reason(text, reason):
    with pytest.raises(InputError, match=f"simulation.epoch: .*{reason}"):
        scenario(changes={"simulation.epoch": text})
