"""Checkpoints that earlier versions wrote half way through a run resume, and keep their finished work."""

import runpy
import shutil

import numpy as np
import pytest
from support.scale import TESTS, bits, interrupt_at

from gsmp.estimators.execution.checkpoint import Checkpoint

pytestmark = pytest.mark.xdist_group("scale")
FOLDER = TESTS / "data/formats/checkpoints"
_runs = runpy.run_path(str(FOLDER / "runs.py"))
RUNS, estimate = _runs["RUNS"], _runs["estimate"]


def copied(name, folder):
    return shutil.copy(FOLDER / f"{name}.checkpoint", folder)


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        *((name, "simpy") for name in ("replications", "cycles_ipa", "cycles_lr", "spa", "shop_ipa")),
        *((name, "compiled") for name in ("found_cycles", "shop_ipa")),
    ],
)
def test_it_ends_on_the_bits_of_an_unbroken_run(name, engine, tmp_path):
    whole, rest = [], []
    expected = estimate(name, engine=engine, progress=whole.append)
    resumed = estimate(name, engine=engine, checkpoint=copied(name, tmp_path), progress=rest.append)
    assert bits(resumed) == bits(expected)
    assert rest == whole[RUNS[name][-1] :] != []


@pytest.mark.parametrize(
    ("name", "released"),  # what the release gives for the unbroken run
    [
        ("network", {"number": 1.2535244602}),
        ("impatient", {"late": 0.2029372497, "desk.a.throughput": 0.81551822, "desk.loss": 0.2671232877}),
    ],
)
def test_a_network_whose_measures_have_changed_goes_on_with_the_old_ones(name, released, tmp_path):
    shares = []
    resumed = estimate(name, engine="simpy", checkpoint=copied(name, tmp_path), progress=shares.append)
    assert {measure: resumed[measure].value for measure in released} == pytest.approx(released)
    assert len(shares) == RUNS[name][-1] and shares[0] > 0.5
    assert any("earlier version" in warning for warning in resumed.warnings)


def test_auto_keeps_the_choice_with_which_a_run_began(tmp_path):
    file = copied("long_auto", tmp_path)
    assert estimate("long_auto", checkpoint=file, progress=interrupt_at(4)).partial
    assert estimate("long_auto", checkpoint=file)["cost"].gradient["theta"].method == "lr"
    # On replications this long a score tells next to nothing, so a new run takes a difference.
    assert estimate("long_auto")["cost"].gradient["theta"].method == "fd"


@pytest.mark.parametrize("name", ["warm_ipa", "warm_lr", "cold_ipa", "cold_lr"])
def test_one_long_path_of_format_1_goes_on_with_a_fresh_path(name, tmp_path):
    file, shares = copied(name, tmp_path), []
    (before,) = Checkpoint(file).stored["state"]["rows"]
    result = estimate(name, checkpoint=file, progress=shares.append)
    assert any("bits differ" in text for text in result.warnings)
    assert shares[0] == 0.5 and result.run["horizon"] == pytest.approx(2e6)

    (after,) = Checkpoint(file).stored["state"]["rows"]
    assert all(np.array_equal(after[kind][:256], before[kind]) for kind in ("columns", "rows"))
    assert after["events"][256:] == pytest.approx(2 * 2e6 / 512, rel=0.1)  # none holds the new warm-up
    # A path on the same random numbers would repeat the old slices, 16 later: the length of its warm-up.
    assert abs(np.corrcoef(before["events"][16:], after["events"][256:-16])[0, 1]) < 4 / 240**0.5

    number, slope = result["number"], result["number"].gradient["theta"]
    assert abs(number.value - 0.5 / (1 - 0.5)) < 4 * number.stderr < 0.02
    assert abs(slope.value - 1 / (1 - 0.5) ** 2) < 4 * slope.stderr < 0.18


def test_the_fresh_path_can_itself_be_stopped_and_resumed(tmp_path):
    expected = estimate("warm_ipa", checkpoint=copied("warm_ipa", tmp_path))
    file = copied("warm_ipa", tmp_path)
    for call in (1, 100):
        assert estimate("warm_ipa", checkpoint=file, progress=interrupt_at(call)).partial
    assert bits(estimate("warm_ipa", checkpoint=file)) == bits(expected)
