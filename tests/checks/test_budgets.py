"""The checks end after a bounded count of work, and Ctrl-C ends them sooner."""

import signal

import pytest
import z3
from support.handwritten import STEADY, queue, validity, verdict, write

from gsmp.checks import solving


def lots(effect):
    events = queue({"do": effect}, {"when": "len(q) > 0", "do": "record('stay', now - q.pop(0))"})
    return write(events, state={"q": [], "n": 1}, measure="mean(stay) + time_average(n)", run=STEADY)


@pytest.mark.parametrize("size", [100, 300])
def test_a_large_batch_of_appends_is_proven_to_commute(size):
    assert verdict(lots(f"for j in range({size}):\n  q.append(now)")).status == "valid"


@pytest.mark.parametrize(
    "effect",
    [
        "for j in range(300):\n  q.insert(0, now)",
        "for j in range(300):\n  if len(q) < 250:\n    q.append(now)",
        "q.append(now)\nfor j in range(9000):\n  for k in range(9000):\n    n = len(q) + k",
    ],
)
def test_an_effect_too_long_to_follow_is_unproven(effect):
    assert verdict(lots(effect)).status == "unproven"


def test_a_spent_budget_proves_nothing(monkeypatch):
    monkeypatch.setattr(solving, "_TOTAL_EFFORT", 0)
    assert "could not be shown" in verdict(write()).reason


def test_ctrl_c_is_not_lost_in_a_destructor_of_the_solver(monkeypatch):
    checks, delete = validity(write()), z3.AstRef.__del__

    def interrupted(term):
        monkeypatch.undo()
        delete(term)
        signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        monkeypatch.setattr(z3.AstRef, "__del__", interrupted)
        with pytest.raises(KeyboardInterrupt):
            checks.verdict("ipa", "theta", "y")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert checks.verdict("ipa", "theta", "y").status == "valid"


def test_ctrl_c_is_not_lost_while_the_solver_searches():
    bounded = solving.BoundedSolver()
    holes = [z3.Int(f"x{k}", bounded.context) for k in range(12)]
    solver = bounded.solver([z3.Distinct(holes), *(z3.And(x >= 0, x < 11) for x in holes)])
    sent, received = [], []

    def send(*clause):
        sent.append(clause)
        signal.raise_signal(signal.SIGINT)

    solver.on_clause = z3.OnClause(solver, send)  # called from inside the search
    solver.set(rlimit=20_000)
    previous = signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        bounded.check(solver)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(received) == len(sent) > 0
