"""What is public stays: names, arguments, flags, JSON keys, and the files that users store."""

import json
from pathlib import Path

import pytest
from support import surface

import gsmp

DATA = Path(__file__).parent / "data"


def test_nothing_public_goes_or_comes_by_accident():
    pinned, found = set((DATA / "surface.txt").read_text("utf-8").splitlines()), set(surface.lines())
    assert not pinned - found, "programs written for an earlier release need these"
    assert not found - pinned, "if these are meant to be public for good, add them to surface.txt"


def test_a_result_in_format_1_opens_whole():
    text = (DATA / "formats" / "format1.json").read_text("utf-8")
    result = gsmp.Result.from_json(text)
    assert json.loads(result.to_json()) == json.loads(text)
    assert set(result["cost"].gradient["theta"].parts) == {"ipa", "boundary"}


def test_a_model_in_format_1_means_what_it_did():
    # Every clock is fixed. Jobs come at 1, 2, 3, 4 and go to the machines in turn, for 1.5 and 2.5.
    result = gsmp.estimate(gsmp.load(DATA / "formats" / "format1.toml"), method="ipa", seed=1, engine="simpy")
    expected = {"stay": 11 / 6, "slow": 2.5, "done": 3, "busy": 1.25, "left": 1, "alarms": 1, "median": 3}
    assert {name: found.value for name, found in result.items()} == pytest.approx(expected)
    assert result["stay"].gradient["work[0]"].value == pytest.approx(2 / 3)


def test_a_network_in_format_1_means_what_it_did():
    # The desk serves from 2 to 3, 4 to 5 and so on, and the lab for half a unit after each.
    model = gsmp.load(DATA / "formats" / "format1_network.toml")
    result = gsmp.estimate(model, method="none", seed=1, engine="simpy")
    found = [result[name].value for name in ("desk.utilization", "lab.number", "throughput", "sojourn")]
    assert found == pytest.approx([0.4, 0.2, 0.4, 1.5])
