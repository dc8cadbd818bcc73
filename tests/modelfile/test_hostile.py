"""Any text gives a model or a ModelError, within limits, and never runs as code."""

import json
import random
import subprocess
import sys

import pytest
from support.mutations import damaged, with_expression

import gsmp

BASE = "[state]\nn = 0\nq = [1]\n[events.e]\nclock = 'deterministic(1)'\n"


@pytest.mark.parametrize("make", [damaged, with_expression])
def test_damaged_text_gives_a_model_or_a_one_line_message(make):
    rng, loaded = random.Random(1), 0
    for _ in range(300):
        try:
            loaded += repr(gsmp.loads(make(rng))).startswith("Model")
        except gsmp.ModelError as error:
            assert str(error).isprintable() and len(str(error)) < 800
    assert 5 < loaded < 150


def test_damaged_bytes_give_a_model_or_a_message(tmp_path):
    rng, file, refused = random.Random(1), tmp_path / "m.toml", 0
    for _ in range(300):
        data = bytearray(BASE.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"])))
        data[rng.randrange(len(data))] = rng.randrange(256)
        file.write_bytes(data[: rng.choice([None, None, rng.randrange(len(data))])])
        try:
            assert len(gsmp.load(file).events) == 1
        except gsmp.ModelError as error:
            refused += str(error).startswith(str(file))
    assert refused > 200


@pytest.mark.parametrize(
    "code",
    [
        "open('made', 'w')",
        "__import__('os').mkdir('made')",
        "eval('1')",
        "n.real",
        "q.__len__()",
        "().__class__",
        "exponential.__init__",
        "(lambda: 1)()",
        "f'{n}'",
        "(n := 1)",
        "max(*q)",
        "max(q, key=abs)",
        "exponential(**q)",
        "__builtins__",
        "F[0]",
        "import os",
        "del n",
        "n.real = 1",
        "def f(): pass",
    ],
)
def test_no_text_runs_code_or_reaches_an_attribute(tmp_path, monkeypatch, code):
    monkeypatch.chdir(tmp_path)
    places = [BASE + "when = {}", BASE + "do = {}", BASE + "[measures]\nm = {}", BASE + "[run]\nstop = {}"]
    for place in [*places, "[constants]\nk = {}\n" + BASE, BASE + "[events.f]\nclock = {}"]:
        with pytest.raises(gsmp.ModelError):
            gsmp.loads(place.format(json.dumps(code)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_names_stay_names(engine):
    """Events, labels, records and measures take any printable name, and variables any identifier."""
    for label, variable in [
        ("class", "F"),
        ("\"'; 1/0 #\\", "steps"),
        ("{0} %s '''", "len"),
        ("到着", "在庫"),
    ]:
        name, effect = json.dumps(label), json.dumps(f"{variable} += 1; record({label + '!'!r}, {variable})")
        measure = json.dumps(f"count({label!r}[{label!r}]) + total({label + '!'!r})")
        model = gsmp.loads(
            f"[state]\n'{variable}' = 0\n[events.{name}]\nclock = 'deterministic(1)'\nmembers = [{name}]\n"
            f"do = {effect}\n[measures]\n{name} = {measure}\n[run]\nhorizon = 3.5\nreplications = 2"
        )
        assert gsmp.estimate(model, seed=1, engine=engine)[label].value == 9


def state(value):
    return f"[state]\nx = {value}\n[events.e]\nclock = 'deterministic(1)'"


def chained(first, template):
    lines = [f"t0 = {first}", *(f"t{k + 1} = '{template.replace('T', f't{k}')}'" for k in range(2000))]
    return "\n".join(lines)


NESTED = "".join(f"{' ' * k}for j{k} in range(2):\n" for k in range(9)) + " " * 9 + "n += 1"
PAST_A_LIMIT = [
    ("#" * 10_000_001, "limit for .toml is 10,000,000"),
    (state("'9**9**9'"), "too large"),
    ("[constants]\nK = 9\n" + state("'K**K**K'"), "too large"),
    (state("9" * 9000), "too many digits"),
    (state(f"'0x{'f' * 9000}'"), "within ±2**53"),
    (state("'[0] * 10**9'"), "limit is 1,000,000"),
    (state("'[[0] * 10**4] * 10**4'"), "limit is 1,000,000"),
    (state("'[[0 for j in range(999)] for k in range(10**5)]'"), "terms"),
    (state("'sum(sum(sum(1 for a in range(999)) for b in range(999)) for c in range(999))'"), "terms"),
    (state("'[sum(1 for j in range(400))] * 10**4'"), "over 3,000,000"),
    ("[parameters]\np = '[1] * 100001'\n" + BASE, "over 100,000 parameters"),
    (state("[" * 5000 + "]" * 5000), "nest more than 16"),
    ("a." * 100_000 + "a = 1", "nest more than 16"),
    (state(f"'{'(' * 5000}1{')' * 5000}'"), "nested"),
    (state(f"'{'-' * 50_000}1'"), "nests"),
    (state(f"'{'abs(' * 61}1{')' * 61}'"), "more than 60 deep"),
    (state(f"'{'1+' * 50_000}1'"), "limit is 100,000"),
    (state(f"'{'a' * 90_000}'"), "unknown name"),
    (f"[constants]\nz = 0\n{chained([1], '[T[z] * T[z]]')}\n{BASE}", "terms"),
    (f"[constants]\nz = 0\n{chained([1], '[T[z]]')}\n{BASE}", "more than 60 deep"),
    (f"{BASE}[measures]\n{chained(repr('final(n)'), 'T + T')}", "terms"),
    (BASE + "members = 1e9", "1,000,000 members"),
    (BASE + "do = '''if n: n = 1\n" + "elif n: n = 2\n" * 40 + "'''", "more than 30 deep"),
    (BASE + f"do = '''{NESTED}'''", "loops nest more than 8"),
    (BASE + f"do = 'n = {'mixture([0.01] * 99, [' * 6}poisson(1){'] * 100)' * 6}'", "1,000 laws"),
]
UNDER_A_CAP = """
import json, resource, sys
import gsmp
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 300_000_000,) * 2)
for text in json.load(sys.stdin):
    try:
        print(json.dumps(gsmp.loads(text).name))
    except gsmp.ModelError as error:
        print(json.dumps(str(error)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is set as on Linux")
def test_past_a_limit_the_refusal_is_short_and_needs_little_memory():
    texts, causes = zip(*PAST_A_LIMIT, strict=True)
    command = [sys.executable, "-c", UNDER_A_CAP]
    done = subprocess.run(command, input=json.dumps(texts), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    for message, cause in zip(map(json.loads, done.stdout.splitlines()), causes, strict=True):
        assert cause in message and len(message) < 800
