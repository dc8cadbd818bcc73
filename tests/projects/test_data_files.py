"""Observed values and logs, through the reader of activity tables."""

import datetime

import openpyxl
import pytest

from gsmp.errors import ModelError
from gsmp.models.tables import read_column, read_log


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "data"
        if isinstance(content, str):
            path.write_text(content, "utf-16")
        else:
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path)
        return path

    return write


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("1.5\n2\n30.25\n", None),
        ("1,5\n2\n30,25\n", None),
        ("service\n1,5\n2,0\n30,25\n", None),
        ("Time, s\n1,5\n2,0\n30,25\n", None),
        ("Desk 3\n\nService (min)\n1.5\n\n2\n30.25\n", "service"),
        ("1.5 min\n2 min\n30.25 min\n", None),
        (",wait\n0,1.5\n1,2\n2,30.25\n", None),
        ("No;who;wait\n1;x;1,5\n2;y;2\n3;z;30,25\nTotal;;33,75\n", None),
        ("Waits,,\nwho,gap,wait\nx,1,1.5\ny,2,2\nz,3,30.25\nw,4,\n", "WAIT"),
        ("gap\twait\ns\ts\n1\t1.5\n2\t2\n3\t30.25\n", "2"),
        ("  1   1.5\n  2   2\n  3  30.25\n", 2),
        ("7,1.5\n8,2\n9,30.25\n", 2),
        ([["Survey"], [], ["who", "wait"], ["x", 1.5], ["y", "2"], ["z", 30.25]], "wait"),
        ([[datetime.timedelta(seconds=s)] for s in (1.5, 2, 30.25)], None),
    ],
)
def test_a_column_as_people_save_it(save, content, column):
    assert read_column(save(content), column) == [1.5, 2, 30.25]


def test_a_workbook_may_hold_durations_of_a_day_and_more(save):
    hours = [23, 24, 100]
    assert read_column(save([[datetime.timedelta(hours=h)] for h in hours])) == [3600 * h for h in hours]


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("1,5\n2,25\n", None, "row 1: '1,5' may be one number or two"),
        ("gap,wait\n1,5\n2,25\n", None, "several columns hold numbers; choose one of 'gap', 'wait'"),
        ("gap,wait\n1,5\n", "wiat", "did you mean 'wait'"),
        ("gap,wait\n1,5\n", 0, "positions run from 1 to 2"),
        ("who,wait\nx,1,5\ny,2\n", None, "row 2 has 3 cells"),
        *(
            (f"wait\n{bad}\n2\n3\n", None, "row 2.*not a number")
            for bad in ("NaN", "#N/A", "1.5x", "about 1")
        ),
        ("1.5x\n2\n3\n", None, "row 1.*not a number"),
        ("who,wait\nx,long\ny,2\nz,3\n", None, "row 2, column 'wait'"),
        ("wait\n", None, "no column holds numbers"),
    ],
)
def test_a_doubtful_column_is_refused(save, content, column, message):
    with pytest.raises(ModelError, match=message):
        read_column(save(content), column)


def test_a_log_keeps_the_rows_of_its_file(save):
    text = 'Desk 3\nEvent Type;Note;Time (s);Branch\n\narrive;"two\nlines";0,5;\ndepart;;2;1\n'
    assert read_log(save(text)) == [(4, 0.5, "arrive", None), (6, 2, "depart", 1)]


@pytest.mark.parametrize(
    "content",
    [
        "timestamp,event\n2025-02-28T23:59:00,a\n2025-03-01 00:00:30,b\n",
        "timestamp,event\n2025-02-28T23:59:00Z,a\n2025-03-01T01:00:30+01:00,b\n",
        "timestamp,event\n28/02/2025 23:59,a\n01/03/2025 0:00:30,b\n",
        "timestamp,event\n2/28/2025 23:59,a\n3/1/2025 0:00:30,b\n",
        "date,time,event\n28.02.2025,23:59:00,a\n01.03.2025,0:00:30,b\n",
        [["time", "event"], [datetime.datetime(2025, 2, 28, 23, 59), "a"], ["2025/03/01 00:00:30", "b"]],
    ],
)
def test_timestamps_become_seconds(save, content):
    assert [row.time for row in read_log(save(content))] == [0, 90]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,event\n2,a\n1,b\n", "row 3: the time is before that of row 2"),
        ("time,event\n1,a\n2,\n", "row 3: the event is missing"),
        ("time,event\n1,a\nlater,b\n", "row 3: 'later' is not a number"),
        ("time,event,branch\n1,a,0.5\n", "row 2: a branch is a whole number"),
        ("time,event\n01/02/2025 08:00,a\n02/02/2025 08:00,b\n", "the day or the month first"),
        ("time,event\n2025-01-01T08:00Z,a\n2025-01-01T09:00,b\n", "row 3: give a time zone"),
        ("time,who\n1,a\n", "no column of events"),
        ("time,event\n", "no rows"),
    ],
)
def test_a_doubtful_log_is_refused(save, content, message):
    with pytest.raises(ModelError, match=message):
        read_log(save(content))
