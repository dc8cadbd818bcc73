import json

import pytest

import gsmp
from gsmp.cli.main import main

QUEUE = """
[parameters]
theta = 0.5
[state]
n = 0
[events.arrive]
clock = "exponential(rate=1)"
do = "n += 1"
[events.depart]
when = "n > 0"
clock = "exponential(mean=theta)"
do = "n -= 1"
[measures]
sojourn = "integral(n) / count(depart)"
[run]
regenerate = "n == 0"
cycles = 100
"""
QUICK = "--seed 1 --engine simpy --json"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "q.toml").write_text(QUEUE)
    (tmp_path / "a=b.csv").write_text("gap;service\n1,5;0,25\n0,5;0,5\n1,0;0,15\n")
    (tmp_path / "log.csv").write_text("time,event\n60,arrive\n90,depart\n120,arrive\n180,depart\n")

    def call(line):
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        out, err = capsys.readouterr()
        return json.loads(out) if stopped.value.code == 0 else (stopped.value.code, err)

    return call


@pytest.mark.parametrize(("name", "function"), [("sweep", gsmp.sweep), ("what-if", gsmp.what_if)])
def test_a_grid_command_prints_what_its_function_returns(command, name, function):
    expected = function(gsmp.load("q.toml"), grid={"theta": [0.1, 0.2, 0.3]}, seed=1, engine="simpy")
    assert command(f"{name} q.toml --grid theta=0.1:0.3:3 {QUICK}") == expected.to_dict()
    assert command(f"{name} q.toml --grid theta=0.1,0.2,0.3 {QUICK}") == expected.to_dict()


def test_hessian(command):
    expected = gsmp.second_derivatives(gsmp.load("q.toml"), method="spa", seed=1, engine="simpy")
    assert command(f"second-derivatives q.toml --method spa {QUICK}") == expected.to_dict()


def test_uncertainty_reads_a_named_column(command):
    found = command(f"input-uncertainty q.toml --data depart=a=b.csv:service --method ipa {QUICK}")
    assert found["parameters"]["theta"] == pytest.approx(0.3)
    assert "3 observations are too few" in " ".join(found["warnings"])


def test_replay_converts_the_unit_of_time(command):
    found = command("replay q.toml log.csv --unit 60 --steady-state --json")["measures"]["sojourn"]
    assert (found["value"], found["gradient"]["theta"]["value"]) == pytest.approx((0.75, 1.5))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sweep q.toml --grid theta=0.1:0.3", "LOW:HIGH:COUNT"),
        ("sweep q.toml --grid theta=0:1:1e99", "LOW:HIGH:COUNT"),
        ("what-if q.toml --grid theta=a,b", "expected a number"),
        ("what-if q.toml --grid theta=inf", "finite"),
        ("input-uncertainty q.toml --data depart=a=b.csv", "several columns"),
        ("input-uncertainty q.toml --data depart=none.csv", "none.csv"),
        ("input-uncertainty q.toml --data depart", "NAME=FILE"),
        ("replay q.toml log.csv --start 100", "row 2: the time 60 is before the start"),
        ("replay q.toml log.csv --unit 0", "--unit"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(command, line, words):
    code, message = command(line)
    assert code == 2 and words in message and message.count("\n") == 1
