"""Logs and observations as people keep them."""

import json
import warnings

import openpyxl
import pytest
from support.command import command

from gsmp.errors import ModelError
from gsmp.laws.fitting import fit
from gsmp.models.tables import read_column, read_log

DESK = ["arrive", "depart"]


@pytest.fixture
def save(tmp_path):
    def write(text):
        (tmp_path / "log.csv").write_text(text.replace("|", "\n"), "utf-8")
        return tmp_path / "log.csv"

    return write


def read(path, warning, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        log = read_log(path, **options)
    said = " ".join(str(found.message) for found in caught)
    assert warning in said if warning else not said
    return log


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("11:59 AM", "12:04 PM"),
        ("12:59:00 pm", "1:04:00\u202fp.m."),
        ("2024-03-04 11:59:00 PM", "2024-03-05 12:04:00 AM"),
        ("29 Feb 2024 23:59", "1 March 2024 00:04"),
        ("February 29, 2024 at 11:59pm", "Mar 1st, 2024 12:04am"),
        ("Thu 29-Feb-24 23:59", "Fri 01-MAR-24 0:04"),
        ("2/29/24 11:59 PM", "3/1/24 12:04 AM"),
        ("29/Feb/2024:23:59:00 +0000", "01/Mar/2024:01:04:00 +0100"),
        ("2024-03-04", "2024-03-04 00:05"),
    ],
)
def test_five_minutes_apart(save, first, second):
    assert [row.time for row in read(save(f"time;event|{first};a|{second};b"), None)] == [0, 300]


@pytest.mark.parametrize(
    ("text", "options", "times", "warning"),
    [
        ("time,event|09:00,a|09:05,b|10:15,a", {}, [0, 300, 4500], "read as hours and minutes"),
        ("time (hh:mm),event|09:00,a|09:05,b", {}, [0, 300], None),
        ("time,event|09:00,a|39:05,b", {"clock": "m:ss"}, [540, 2345], None),
        ("time,event|0:00:30,a|1:00:00,b", {}, [30, 3600], None),
        ("time,event|23:00:00,a|25:00:00,b", {}, [82800, 90000], None),
        ("time,event|23:58:00,a|00:02:00,b|00:03:00,a", {}, [0, 240, 300], "a day was taken to have passed"),
        (
            "date,time,event|2024-03-04,23:58,a|2024-03-04,0:02,b|2024-03-05,0:03,a",
            {},
            [0, 240, 300],
            "row 3",
        ),
        ("date,time,event|2024-03-04,9:00,a|,9:05,b|2024-03-05,9:00,a", {}, [0, 300, 86400], None),
        ("time,half,event|9:00,AM,a|10:00,PM,b", {}, [0, 46800], None),
        ("visit on,time,event|2024-03-04,9:00,a|2024-03-05,9:05,b", {}, [0, 86700], None),
        ("In date,In time,Out date,Out time|2024-03-04,9:00,2024-03-06,9:05", {}, [0, 173100], None),
        ("time,event|45355.5,a", {}, [45355.5], "count of days"),
        ("time,event|01/02/2025 8:00,a|02/02/2025 8:00,b", {"day_first": True}, [0, 86400], None),
        ("time,event|01/02/2025 8:00,a|02/02/2025 8:00,b", {"day_first": False}, [0, 31 * 86400], None),
    ],
)
def test_times_of_day(save, text, options, times, warning):
    assert [row.time for row in read(save(text), warning, **options)] == times


@pytest.mark.parametrize(
    ("text", "events", "warning"),
    [
        ("arrive,depart|0,120|60,240", None, None),
        ("call,arrived,answered,ended|1,9:00 AM,9:00 AM,9:02 AM|2,9:01 AM,9:02 AM,9:04 AM",
         DESK, "'ended' as depart"),
        ("Name,Date,Time in,Time out|x,4 Mar 2024,23:59,0:01|y,5 Mar 2024,0:00,0:03",
         DESK, "a day was taken"),
        ("In,Out|23:59:00,0:01:00|0:00:00,0:03:00", DESK, "a day was taken"),
        ("b,a|2024-03-04 9:04,2024-03-04 9:01|2024-03-04 9:02,2024-03-04 9:00",
         {"arrive": "a", "depart": 1}, None),
        ("at,wait (s),talk (min)|9:00 AM,0,2|9:01 AM,60,2", {"arrive": "at", "depart": "at+wait+talk"}, None),
    ],
)  # fmt: skip
def test_a_row_for_each_job(save, text, events, warning):
    log = read(save(text), warning, events=events)
    assert [row[1:3] for row in log] == [(0, "arrive"), (60, "arrive"), (120, "depart"), (240, "depart")]


def test_a_job_leaves_before_the_next_arrives_and_one_that_never_left_is_named(save):
    log = read(save("arrive,depart|0,5|5,5|6,"), "no time for 'depart' in row 4")
    assert [(row.row, row.event[0]) for row in log] == [(2, "a"), (2, "d"), (3, "a"), (3, "d"), (4, "a")]


@pytest.mark.parametrize(
    ("text", "events", "message"),
    [
        ("time,event|17:00:00,a|9:00:00,b", None, "row 3.*give each time its own date"),
        ("day,time,event|Mon,9:00:00,a|Tue,9:05:00,b", None, "'Mon' is not a date"),
        ("time,event|12:59,a|1:03,b", None, "row 3.*AM or PM"),
        ("time,event|12:59,a|41:03,b", None, "hours and minutes, or minutes and seconds"),
        ("time,event|11:00 AM,a|13:00 AM,b", None, "row 3: '13:00 AM' is not a timestamp"),
        ("time,event|30 Feb 2024 1:00,a", None, "row 2.*not a timestamp"),
        ("in,out|9:00,9:30|12:50,1:10", DESK, "row 3: 'depart' comes before 'arrive'"),
        ("in,out|16:00,16:30|9:00,9:10", DESK, "row 3.*give each time its own date"),
        ("in,seen,paid|9:00,9:30,9:40", DESK, "which of the columns .* is the event 'depart'.*--event"),
        ("at,talk|9:00 AM,2", {"arrive": "at", "depart": "at+talk"}, "each needs its unit"),
    ],
)
def test_a_doubtful_log_is_refused(save, text, events, message):
    with pytest.raises(ModelError, match=message):
        read_log(save(text), events=events)


def test_minutes_and_seconds_are_asked_about(save):
    with pytest.raises(ModelError, match=r"row 2.*--clock m:ss"):
        read_column(save("talk|4:30|12:05"))
    assert read_column(save("call,talk|1,4:30|2,12:05"), "talk", clock="m:ss") == [270, 725]
    assert read_column(save("talk (mm:ss)|4:30|1:02:05")) == [270, 3725]
    assert read_column(save("stay (h:mm)|4:30")) == [16200]
    assert read_column(save("at,wait|9:30,4|9:45,7")) == [4, 7]


def test_a_zero_is_named_by_its_row_or_taken_as_rounded(save):
    path = save("talk|95||0|48")
    with pytest.raises(ModelError, match=r"log\.csv, row 4, column 'talk'.*--resolution"):
        fit("lognormal", read_column(path))
    assert read_column(path, resolution=1) == [95, 0.25, 48]


def test_a_merged_value_is_one_observation(tmp_path):
    book = openpyxl.Workbook()
    for row in (["who", "wait"], ["x", 2], ["y"], ["z", 3]):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(tmp_path / "waits.xlsx")
    assert read_column(tmp_path / "waits.xlsx") == [2, 3]


def test_the_command_matches_headings_to_the_events_of_its_model(save, tmp_path):
    (model := tmp_path / "desk.toml").write_text(
        '[state]\nn = 0\n[events.arrive]\nclock = "exponential(mean=300)"\ndo = "n += 1"\n'
        '[events.depart]\nwhen = "n > 0"\nclock = "exponential(mean=120)"\ndo = "n -= 1"\n'
        '[measures]\nsojourn = "integral(n) / count(depart)"\n'
    )
    log = save("arrived,ended,filed|11:50 PM,11:52 PM,11:53 PM|11:59 PM,12:03 AM,12:04 AM")
    for options, sojourn in (("", 180), ("--event arrive=arrived --event depart=filed", 240)):
        found = json.loads(command("replay", model, log, "--json", *options.split()).out)
        assert found["measures"]["sojourn"]["value"] == pytest.approx(sojourn)
        assert "a day was taken to have passed" in " ".join(found["warnings"])
