import json
import math

import pytest
from support.command import command

from gsmp.cli.papers import first_customers, glynn
from gsmp.cli.papers.figures import Row, Section, derivative, exponent
from gsmp.cli.reproduce import PAPERS


@pytest.mark.parametrize("paper", PAPERS)
def test_each_paper_agrees_with_the_exact_figures(paper):
    done = command("reproduce", paper, "--quick", "--json")
    data = json.loads(done.out)
    rows = [row for section in data["papers"][paper] for row in section["rows"] if row["exact"] is not None]
    assert [row for row in rows if not row["agrees"]] == []
    assert done.code == 0
    assert data["checked"] == data["agreed"] == len(rows) >= 5
    assert [row for row in rows if row["stderr"] > 0.4 * max(abs(row["exact"]), 0.1)] == []


def test_a_figure_that_is_off_is_marked_and_fails_the_command(monkeypatch):
    rows = [Row("near", 1.39, 0.1, 1.0), Row("far", 1.41, 0.1, 1.0), Row("unchecked", 7.0, published=3.0)]
    cells = [
        Row("line", 0.5, published=0.25, column="n = 10"),
        Row("line", None, note="why", column="n = 20"),
    ]
    monkeypatch.setattr(glynn, "sections", lambda effort: [Section("list", rows), Section("grid", cells)])
    done = command("reproduce", "glynn", "--seed", "7")
    lines = {line.split()[0]: line.split()[1:] for line in done.out.splitlines() if line}
    assert [lines[name][-1] for name in ("near", "far", "unchecked")] == ["yes", "NO", "-"]
    assert lines["line"] == ["5.0e-01", "(2.5e-01)", "-", "(-)"]
    assert "Seed 7: 1 of 2" in done.out
    assert done.code == 1


@pytest.mark.parametrize(
    ("value", "stderr"), [(None, None), (math.nan, 0.1), (1.0, math.nan), (5.0, math.inf)]
)
def test_a_missing_figure_or_error_never_agrees(value, stderr):
    assert Row("", value, stderr, exact=1.0).agrees is False


@pytest.mark.parametrize(("arguments", "message"), [(["glyn"], "glynn"), (["--seed", "-1"], "seed")])
def test_bad_arguments_are_named(arguments, message):
    done = command("reproduce", *arguments)
    assert done.code == 2
    assert message in done.err


def test_the_formulas_give_the_figures_that_lecuyer_and_perron_print():
    assert derivative(first_customers.mean_sojourn, 0.5) == pytest.approx(2.46339, abs=1e-5)
    assert derivative(first_customers.share_above, 0.5) == pytest.approx(0.82484, abs=1e-5)


def test_an_exponent_and_its_error():
    assert exponent([10, 1000], [1.0, 0.01], [0.3, 0.4]) == pytest.approx((-1.0, 0.5 / math.log(100)))
