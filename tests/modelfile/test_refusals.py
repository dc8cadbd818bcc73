"""Bad input gets one message that names the place and the cause."""

import re

import pytest

import gsmp
from gsmp.structure import Structure

HEAD = "[parameters]\nmu = 1.0\n[constants]\nw = [1, 2]\n[state]\nn = 0\nline = []\n"
EVENT = "[events.go]\nclock = 'deterministic(1)'\n"


def refusal(tmp_path, text):
    """The message, after the file's name."""
    (file := tmp_path / "shop.toml").write_text(text, "utf-8")
    with pytest.raises(gsmp.ModelError) as raised:
        gsmp.load(file)
    name, _, message = str(raised.value).partition(": ")
    assert name == str(file) and "\n" not in message
    return message


@pytest.mark.parametrize(
    ("key", "written", "cause"),
    [
        ("clock", "2", "expected a law in quotes"),
        ("clock", "'2'", "is not a law"),
        ("clock", "'exponental(rate=1)'", "did you mean 'exponential'"),
        ("clock", "'exponential(2)'", "rate"),
        ("clock", "'exponential(rat=2)'", "did you mean 'rate'"),
        ("clock", "'exponential(rate=-mu)'", "rate > 0, but has rate = -1"),
        ("clock", "'gamma(2)'", "write gamma(shape, scale)"),
        ("clock", "'exponential(rate=w)'", "`w` is a list, but a number is needed"),
        ("speed", "'uniform(0, 1)'", "only in an effect"),
        ("when", "'nn > 0'", "did you mean 'n'"),
        ("when", "'n = 0'", "write `==`"),
        ("when", "'n > 0 && n < 2'", "write `and`"),
        ("when", "'n ^ 2'", "a power is written `**`"),
        ("when", "'n – 1'", "type plain signs"),
        ("when", "'true'", "write True"),
        ("when", "''", "empty"),
        ("when", "'i > 0'", "only in an event that has `members`"),
        ("when", "'line.pop() > 0'", "only in an effect"),
        ("when", "'count(go) > 0'", "only in a measure"),
        ("when", "'w[2]'", "out of range"),
        ("when", "'w'", "`w` is a list"),
        ("when", "'sum(line)'", "changes its length"),
        ("speed", "'w'", "`w` is a list"),
        ("speed", "[1]", "expected a number or an expression"),
        ("do", "'nn = 1'", "did you mean 'n'"),
        ("do", "'mu = 2'", "is a parameter"),
        ("do", "'w[0] = 2'", "not state"),
        ("do", "'n++'", "write `+= 1`"),
        ("do", "'n + 1'", "changes nothing"),
        ("do", "'n = uniform(0, w)'", "`w` is a list"),
        ("do", "'n = line'", "`line` is a list"),
        ("do", "'n.append(1)'", "is a number"),
        ("do", "'line.push(1)'", "unknown list method"),
        ("do", "'while n: n -= 1'", "not allowed in an effect"),
        ("do", "'record(wait, 1)'", "needs a name in quotes"),
        ("do", "['if n: t = 1', 'n = t']", "may be read before it is set"),
        ("do", "'n = 0 < uniform(0, 1) < 1'", "more than once"),
        ("branches", "{ p = 1 }", "expected a list"),
        ("branches", "[{ p = 'w' }, {}]", "`w` is a list"),
        ("branches", "[{}, { p = 'm' }]", "number 2: p: unknown name 'm'"),
        ("branches", "[{ do = 'n = line' }]", "number 1: do: `line` is a list"),
        ("branches", "[{ prob = 1 }]", "unknown key 'prob'"),
        ("restart", "['og']", "unknown event 'og'"),
        ("members", "2.5", "whole number"),
        ("members", "'mu'", "expression in constants"),
    ],
)
def test_a_fault_in_an_event_names_the_file_the_event_and_the_key(tmp_path, key, written, cause):
    keys = {"clock": "'deterministic(1)'", key: written}
    message = refusal(tmp_path, HEAD + "[events.go]\n" + "".join(f"{k} = {v}\n" for k, v in keys.items()))
    assert message.startswith(f"event 'go': {key}: ") and cause in message


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("wen = 'n'", "event 'go': unknown key 'wen'; did you mean 'when'"),
        ("external = true", "event 'go': needs either a `clock` or `external = true`"),
        ("branches = [{ p = 0.5 }, { p = 0.4 }]", "event 'go': branch probabilities sum to 0.9, not 1"),
        ("branches = [{}, {}]", "event 'go': only one branch may omit p"),
        ("members = ['a', 'a']", "event 'go': two members have the same label"),
        ("do = 'n = w[mu]'", "event 'go': `mu` is a real, but an index must be an integer"),
        ("[measure]", "unknown table or key 'measure'; did you mean 'measures'"),
        ("[measures]\nm = 'n'", "measure 'm': `n` changes during a run.*put it inside integral"),
        ("[measures]\nm = 'mean(n)'", "measure 'm': .*for the state use time_average"),
        ("[measures]\nm = 'count(goo)'", "measure 'm': .*did you mean 'go'"),
        ("[measures]\nm = 'integral(now)'", "measure 'm': `now` cannot stand here"),
        ("[measures]\nm = '1 + quantile(elapsed(), 0.5)'", "measure 'm': a quantile must be a whole measure"),
        ("[measures]\nm = 'final(n)'\n[run]\nregenerate = 'n'", "measure 'm': .*need a terminating run"),
        ("[run]\ncycles = 5", r"\[run\]: `cycles` has no meaning in a run without `regenerate`"),
        ("[run]\nhorizon = -1", r"\[run\]: horizon must be a finite number above 0"),
        ("[run]\nsteady_state = true", r"\[run\]: .*needs a `horizon`"),
        ("[run]\nstop = 'nn'", r"\[run\]: stop: unknown name 'nn'"),
        ("[run]\nregenerate = 'go'", r"\[run\]: regenerate: 'go' is an event"),
        ("[stations.a]", r"\[stations\] stands in place of"),
        ("when = n > 0", "line 10, .* an expression goes in quotes"),
        ("speed = 0,5", "line 10, .* decimal point"),
        ("when = “n”", "line 10, .* straight quotes"),
        ("restart = True", "line 10, .* write true or false"),
    ],
)
def test_other_faults_name_their_place(tmp_path, tail, message):
    assert re.match(message, refusal(tmp_path, HEAD + EVENT + tail))


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("format = 2", "the file has format 2.*upgrade"),
        ("[parameters]\nmu = nan", "parameter 'mu': expected a number"),
        ("[parameters]\nmu = inf", "parameter 'mu': must be a finite number"),
        ("[parameters]\nlambda = 1", "parameter 'lambda': that word has a meaning of its own"),
        ("[parameters]\n'a b' = 1", "parameter 'a b': a name has letters"),
        ("[constants]\nn = 1\n[state]\nn = 0", "state 'n': the name 'n' is declared twice"),
        ("[state]\n'µ' = 0\n'μ' = 1", "state 'μ': the name 'µ' is declared twice"),
        ("[state]\nx = 'inf - inf'", "state 'x': must be a number, got nan"),
        ("[state]\nx = '1 / 0'", "state 'x': division by zero"),
        ("[state]\nx = [1, [2]]", "state 'x': a list holds numbers or lists, not both"),
        ("[constants]\nw = [1]\nk = 'w[inf]'", "constant 'k': index inf is out of range"),
        ("[constants]\nw = [1]\nk = 'w[0.5]'", "constant 'k': `0.5` is a real"),
        (
            f"[state]\nq = [1]\n{EVENT.replace('go', 'a')}when = 'sum(q)'\n"
            f"{EVENT.replace('go', 'b')}do = 'q.pop()'",
            "`q` changes its length",
        ),
    ],
)
def test_faults_in_declarations(tmp_path, head, message):
    assert re.match(message, refusal(tmp_path, f"{head}\n{EVENT}"))


def test_files_that_are_not_model_files(tmp_path):
    (tmp_path / "folder.toml").mkdir()
    for name in ("m.toml.txt", "m.yaml", "m.toml"):
        (tmp_path / name).write_bytes(b"PK\3\4\0\0")
    causes = {
        "no.toml": "no such file",
        "folder.toml": "this is a folder",
        "m.toml": "this is not a text file",
    }
    for name, cause in (causes | {"m.toml.txt": "remove the .txt", "m.yaml": "must end in"}).items():
        with pytest.raises(gsmp.ModelError, match=f"{name}: .*{cause}"):
            gsmp.load(tmp_path / name)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((HEAD + EVENT, {"m": 1}), "did you mean 'mu'"),
        ((HEAD + EVENT, {"mu": "1"}), "parameter 'mu': the value given for it must be a number"),
        ((HEAD + EVENT, {"w": 1}), r"set one item, such as w\[0\]"),
        ((HEAD + EVENT, 0.5), "values must be a dict"),
        ((EVENT.encode(),), "expected the text of a model file"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(gsmp.ModelError, match=message):
        gsmp.loads(*arguments)


LAW = gsmp.Deterministic(1)
FOREIGN = gsmp.Model().state("other")


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda m, n: m.parameter("n", 1), "'n' is declared twice"),
        (lambda m, n: m.parameter("a", "1"), "parameter 'a' must be a number"),
        (lambda m, n: m.state("x", float("nan")), "state 'x': must be a number, got nan"),
        (lambda m, n: m.state("x", n), "state 'x': `n` changes during a run"),
        (lambda m, n: m.event("e", 2.0), "event 'e': expected a law"),
        (lambda m, n: m.event("e", LAW, when=n > 0 and n < 2), "has no truth value"),
        (lambda m, n: m.event("e", LAW, when="n > 0"), "event 'e': expected a number or an expression"),
        (lambda m, n: m.event("e", LAW, when=FOREIGN > 0), "event 'e': when: unknown name 'other'"),
        (lambda m, n: m.event("e", LAW, when=gsmp.member > 0), "only in a family"),
        (lambda m, n: m.event("e", LAW, do=n + 1), "event 'e': `n \\+ 1` is not an effect"),
        (lambda m, n: m.event("e", LAW, do=n.set(m.local("t"))), "do: `t` may be read before it is set"),
        (lambda m, n: m.event("e", LAW, do=m.table("t", [1])[0].set(1)), "do: `t` is not state"),
        (lambda m, n: m.event("e", LAW, do=gsmp.record(n, 1)), "do: record needs a name first"),
        (lambda m, n: m.measure("m", gsmp.count(m.event("e", LAW, members=2), 2)), "has no member 2"),
        (lambda m, n: m.measure("m", gsmp.count(m.event("e", LAW, members=2), "a")), "by its index"),
        (lambda m, n: m.measure("m", gsmp.final(gsmp.final(n))), "not inside another"),
        (
            lambda m, n: m.measure("m", gsmp.final(sum([n] * 2000))),
            "measure 'm': .*add a long sum up in groups",
        ),
    ],
)
def test_a_bad_model_in_python(declare, message):
    model = gsmp.Model()
    with pytest.raises(gsmp.ModelError, match=message):
        declare(model, model.state("n"))
        Structure(model)


def test_the_deepest_expression_allowed_gets_its_gradient():
    model = gsmp.Model()
    x = model.state("x", 0.0)
    model.event("e", LAW, when=sum([x] * 115) >= 0, do=x.add(model.parameter("a", 1.0)))
    model.measure("m", gsmp.final(sum([x] * 115)))
    found = gsmp.estimate(model, gsmp.Terminating(2, horizon=2.5), method="ipa", engine="simpy")["m"]
    assert (found.value, found.gradient["a"].value) == (230, 230)
