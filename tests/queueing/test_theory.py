"""Events are taken to commute only where that is known, and stored checkpoints still know their network."""

import dataclasses
import sys

import pytest

import gsmp
from gsmp.estimators.execution.fingerprint import fingerprint
from gsmp.models.queueing.reading import read_network
from gsmp.models.queueing.theory import theory_of

EXP = "exponential(mean=1)"
BLOCKS = {"capacity": 2, "when_full": "block"}


def line(first=None, second=None):
    return {
        "a": {"arrivals": "exponential(mean=4)", "service": EXP, "routing": {"b": 1}, **(first or {})},
        "b": {"service": EXP, **(second or {})},
    }


@pytest.mark.parametrize(
    ("stations", "reason"),
    [
        (line({"servers": 2, "population": 3, "wait_limit": 1}, {"discipline": "ps"}), ""),
        (line(second=BLOCKS), ""),
        (line(BLOCKS), "is lost"),
        (line(second={"capacity": 2}), "is lost"),
        (line(second={**BLOCKS, "routing": {"b": 0.5}}), "compete"),
        (line({"policy": "shortest"}), "shortest queue"),
        (line({"patience": EXP}), "give up"),
        (line({"failure": EXP, "repair": EXP}), "breakdown"),
        (line({"batch": 2}), "batches"),
        (line({"balking": 0.5}), "balk"),
    ],
)
def test_what_commutes(stations, reason):
    theory = gsmp.queueing_network(stations).theory
    assert theory.commutes == (not reason)
    assert reason in theory.reason


def test_a_new_field_discipline_or_measure_is_unsafe_until_it_is_listed():
    model = gsmp.queueing_network(line())
    network = read_network(model, line(), {})
    plain = network.stations[0]
    model.measure("longest_queue", gsmp.elapsed())
    assert theory_of(network, model).commutes
    assert theory_of(network, model).jumpy == {"longest_queue"}

    def extended(part):
        return dataclasses.make_dataclass("Extended", [("setup", int, 0)], bases=(type(part),))

    assert "`setup`" in theory_of(extended(network)(network.stations, network.classes), model).reason
    for station in (extended(plain)(**vars(plain)), dataclasses.replace(plain, discipline="lifo")):
        network.stations[0] = station
        assert not theory_of(network, model).commutes


@pytest.mark.parametrize(
    ("stations", "stored", "holds_bytecode"),
    [
        (line(), "49c195c97a4a656609e63e13e978b1b0", False),
        (
            line({"service": "deterministic(1)", "wait_limit": 1}, {"wait_limit": 0.5}),
            "3c8bbd031704ddf61d2af76d873e5ba3",
            False,
        ),
        (line({"failure": EXP, "repair": EXP}, BLOCKS), "50016b2a01a4a76c2ffcf825101a6208", False),
        (line(second={"servers": "inf"}), "212ef9f585b20cf551094f3ff3c88e95", True),
        (
            line({**BLOCKS, "arrivals": None, "population": 2}, {**BLOCKS, "routing": {"a": 1}}),
            "f6ee053405a777f8b734915289a12765",
            True,
        ),
    ],
)
def test_a_network_keeps_the_fingerprint_that_checkpoints_hold(stations, stored, holds_bytecode):
    if holds_bytecode and sys.version_info[:2] != (3, 11):
        pytest.skip("this fingerprint was taken on Python 3.11")
    assert fingerprint(gsmp.queueing_network(stations)) == stored
