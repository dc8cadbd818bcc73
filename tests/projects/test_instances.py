"""PSPLIB and Patterson files."""

from pathlib import Path

import pytest

import gsmp
from gsmp.errors import ModelError

DATA = Path(__file__).parents[1] / "data/projects"


@pytest.mark.parametrize("name", ["small.sm", "small.rcp"])
def test_the_longest_path_ignores_resources_and_says_so(name):
    graph = gsmp.project_graph(DATA / name)
    assert [duration for _, duration in graph.nodes(data="duration")] == [0, 3, 5, 2, 4, 0]
    assert sorted(map("".join, graph.edges)) == ["12", "13", "24", "25", "35", "46", "56"]
    result = gsmp.estimate(gsmp.load(DATA / name, law="fixed"), gsmp.Terminating(2), method="none", seed=1)
    assert result["duration"].value == 9
    assert any("resource limits are ignored" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("small.sm", "3        1          1           5", "3 2 1 5", "row 18: job 3 has 2 modes"),
        ("small.sm", "3        1          1           5", "3 1 2 5", "row 18: expected a job"),
        ("small.sm", "3        1          1           5", "3 1 1 9", "row 18.*unknown successor 9"),
        ("small.sm", "3        1          1           5", "2 1 1 5", "row 18: job 2 is listed twice"),
        (
            "small.sm",
            "3        1          1           5",
            "3 1 1 1",
            r"cycle.*'1' \(row 16\) -> '3' \(row 18\)",
        ),
        ("small.sm", "  6      1     0       0\n", "", "row 21: job 6 has no duration"),
        ("small.sm", "5      1     4       3", "5 4 3", "row 30: expected a job, its mode"),
        ("small.sm", "):  6", "):  7", "declares 7 jobs, but lists 6"),
        ("small.sm", "REQUESTS", "WISHES", "one section REQUESTS/DURATIONS"),
        ("small.rcp", "0 0 0\n", "", "ends before activity 6 of 6"),
        ("small.rcp", "0 0 0\n", "0 0 0\n1\n", "row 11: there are more numbers"),
        ("small.rcp", "5 2 1 5", "5 2 1 7", "row 7.*unknown successor 7"),
        ("small.rcp", "5 2 1 5", "5 2 1 [5]", "row 7: expected a whole number"),
        ("small.rcp", "5 2 1 5", "5 2 99999999999 5", "ends before the last successor of activity 3"),
        ("small.rcp", "6 1\n", "99999999999 1\n", "from 1 to 200,000 activities"),
    ],
)
def test_a_faulty_file_is_refused_at_its_row(tmp_path, name, old, new, message):
    (tmp_path / name).write_text((DATA / name).read_text().replace(old, new, 1))
    with pytest.raises(ModelError, match=message):
        gsmp.project_graph(tmp_path / name)
