# ruff: noqa: SIM905
"""Damaged model files, for the claim that any text gives a model or a ModelError."""

import re
from pathlib import Path

from support.programs import model_text

from gsmp.models.examples import example_text, examples

FILES = sorted((Path(__file__).parents[1] / "data" / "models").glob("*.toml"))
FAMILY = """
[constants]
K = 3
weights = "[j + 1 for j in range(K)]"
[parameters]
mu = "[2.0] * K"
p = 0.5
[state]
n = "[0] * K"
lines = "[[] for j in range(K)]"
[events.arrive]
members = ["a", "b", "c"]
clock = "exponential(rate=weights[i] / 9) if n[i] < 4 else mixture([p], [deterministic(1), uniform(1, 2)])"
do = "n[i] += 1; lines[i].append(now)"
[events.depart]
members = "K"
when = "n[i] > 0"
clock = "[exponential(rate=mu[i]), empirical([1, 2])][i % 2]"
speed = "1 / (1 + sum(n))"
restart = ["arrive"]
do = '''
n[i] -= 1
stay = now - lines[i].pop(0)
for j in range(K):
    if n[j] in (1, 2):
        break
'''
branches = [{ p = "p", do = "record('stay', stay, i)" }, {}]
[measures]
first = "mean(stay[0]) + count(arrive['b'])"
late = "quantile(final(max(n)), 0.9)"
[run]
horizon = "2 * K"
replications = 3
"""
SAMPLES = [
    *(file.read_text() for file in FILES if "[stations" not in file.read_text()),
    *map(example_text, examples()),
    *map(model_text, range(4)),
    *[FAMILY] * 8,
]
WORDS = [
    *"""0 1 -1 2.5 1e308 1e-320 1e999 9007199254740993 9**9**9 inf nan 1j True true None ... i j n q K now mu
    é lambda if else for in not and or is while import def class await yield return break pass del
    + - * / // % ** < == != = += := , ; : . ( ) [ ] { } ' " \\ # @ ~ [] {} () [[]] [0] [-9] [inf] [0.5] *n **n
    len sum min max any range abs log sqrt floor ceil exp record pop append insert __class__ f'{n}' b'x' 'a'
    integral final count mean total quantile elapsed() exponential mixture empirical normal(0,1) q.pop()
    clock when do members speed restart external branches p on stop regenerate horizon steady_state warmup
    """.split(),
    *("\n", "\t", " ", "\0", "\ud800", "\u202e", "1979-05-27"),
]
VALUES = [
    *"""0 -1 2.5 inf -inf nan true false 1979-05-27 07:32:00 [] [[]] [1,[2]] [[[1]]] {} {a=1} [{}] [{p=[]}] ""
    "n" "[]" "[1]*3" "now" "i" "inf" "inf-inf" "1/0" "mu" "K" "[mu]" ["n"] [true] 1e308
    9007199254740992""".split()
]
_TOKEN = re.compile(r"\w+(?:\.\d+)?|\s+|.", re.DOTALL)


def damaged(rng):
    """A sample with a few words, values or lines changed."""
    text = rng.choice(SAMPLES)
    for _ in range(rng.choice([1, 1, 2, 3])):
        text = rng.choice([_word, _word, _word, _value, _line])(rng, text)
    return text


def expression(rng, depth=3):
    """Text that Python can mostly parse, made with no regard for meaning."""
    if depth == 0 or rng.random() < 0.15:
        return rng.choice("0 1 -1 2.5 1e308 inf i j n K p mu now lines weights stay [] 'stay' arrive".split())
    forms = """A+A A-A A*A A/A A//A A%A A**A -A (A) A<A A==A<A A[A] [A,A] [A]*A (A,A) A.pop(A)
    A.pop() A.append(A)
    len(A) sum(A) min(A) max(A,A) any(A) floor(A) log(A) range(A) exponential(rate=A) uniform(A,A) poisson(A)
    mixture(A,A) empirical(A) deterministic(A) erlang(A,A) integral(A) final(A) count(A) mean(A) quantile(A,A)
    record(A,A,A) (A_if_A_else_A) (A_and_A) (not_A) (A_in_A) [A_for_j_in_A] A=A A+=A A;A""".split()
    return re.sub("A", lambda _: expression(rng, depth - 1), rng.choice(forms).replace("_", " "))


def with_expression(rng):
    """FAMILY with one of its texts replaced."""
    found = rng.choice(list(re.finditer(r'= "(.*?)"', FAMILY)))
    return FAMILY[: found.start(1)] + expression(rng, rng.randint(1, 3)) + FAMILY[found.end(1) :]


def _word(rng, text):
    tokens = _TOKEN.findall(text)
    place = rng.choice([k for k, token in enumerate(tokens) if not token.isspace()])
    word = rng.choice(rng.choice([WORDS, tokens]))
    tokens[place] = rng.choice([word, word, "", f"{tokens[place]} {word}"])
    return "".join(tokens)


def _value(rng, text):
    found = rng.choice(list(re.finditer(r"(?m)^\w+ = (.*)$", text)))
    return text[: found.start(1)] + rng.choice(VALUES) + text[found.end(1) :]


def _line(rng, text):
    lines = text.split("\n")
    line = lines.pop(rng.randrange(len(lines)))
    for _ in range(rng.randrange(3)):
        lines.insert(rng.randrange(len(lines)), line)
    return "\n".join(lines)
