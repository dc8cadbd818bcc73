"""Text means what it means in Python, and prints back to text that means the same."""

import math
import random
import re

import pytest
from support.programs import model_text

import gsmp
from gsmp.expressions import ARITHMETIC, COMPARISONS, key
from gsmp.parsing import parse_effect, parse_expression, parse_law, parse_measure
from gsmp.static import differentiate, evaluate

VALUES = {"a": 0.7, "b": -1.3, "K": 3, "w": [2, 0.5, -1]}
FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "floor", "ceil")}
FORMS = [
    *(f"A {sign} A" for sign in (*ARITHMETIC, *COMPARISONS, "and", "or")),
    *(f"{name}(A)" for name in ("abs", *FUNCTIONS)),
    *("(A)", "(A)", "-A", "+A", "(not A)", "A if A else A", "A < A <= A", "min(A, A)", "max(A, A, A)"),
    *("((A) in (A, A))", "((A) not in w)", "w[floor(A) % 3]", "w[-1]", "len(w)", "sum(w)", "max(w)"),
    *("sum(j * (A) for j in range(K))", "any([A, A])", "all(x > (A) for x in w)", "min([A] * 2 + [A])"),
]


def model(**values):
    built, values = gsmp.Model(), VALUES | values
    built.parameter("a", values["a"])
    built.parameter("b", values["b"])
    built.constant("K", values["K"])
    built.table("w", values["w"])
    return built


def text(rng, depth, forms=FORMS):
    if depth == 0:
        return rng.choice(["a", "b", "K", "0", "1", "2", "0.5", "2.5", "True"])
    return re.sub("A", lambda _: text(rng, rng.randrange(depth), forms), rng.choice(forms))


def texts(count):
    """Pairs of a text and Python's value of it. Small exponents keep Python's own powers quick."""
    rng = random.Random(1)
    for _ in range(count):
        if (written := text(rng, 4)).count("**") < 2:
            try:
                value = eval(written, FUNCTIONS | VALUES)
            except SyntaxError:
                continue
            except (ArithmeticError, ValueError, TypeError):
                value = None
            yield written, None if isinstance(value, complex) else value


def test_a_value_is_pythons_and_what_python_refuses_is_refused():
    built, compared = model(), 0
    for written, expected in texts(2500):
        try:
            found = evaluate(parse_expression(written, built), built)
        except gsmp.ModelError:
            # A power of plain numbers is worked out as it is read, and no step may be complex or huge.
            assert expected is None or "**" in written or "exp" in written, written
            continue
        if expected is None:  # Python works out every item of a list, even after the answer is known
            assert re.search(r" in \(|any\(", written), written
        else:
            assert found == pytest.approx(expected + 0, rel=1e-12, abs=1e-12), written
            assert isinstance(found, float) == isinstance(expected, float), written
            compared += 1
    assert compared > 1800


def test_printing_an_expression_keeps_its_value_and_printing_again_changes_nothing():
    built, compared = model(), 0
    for written, expected in texts(1500):
        if expected is not None and "**" not in written:
            shown = repr(parse_expression(written, built))
            assert eval(shown, FUNCTIONS | VALUES) + 0 == pytest.approx(expected + 0, rel=1e-12, abs=1e-12), (
                written
            )
            again = repr(parse_expression(shown, built))
            assert repr(parse_expression(again, built)) == again
            compared += 1
    assert compared > 1000


@pytest.mark.parametrize(
    "written", ["(-a) ** 2", "-a ** 2", "a ** -b", "(a ** b) ** K", "a ** b ** K", "(-2) ** K"]
)
def test_powers_print_as_written(written):
    assert repr(parse_expression(written, model())) == written


def test_derivatives_match_differences():
    forms = ["(A + A)", "(A - A)", "(A * A)", "(A / (1 + (A) ** 2))", "exp(-abs(A + 0.01))", "max(A, 0.1)"]
    forms += ["log(1 + (A) ** 2)", "sqrt(2 + abs(A + 0.01))", "(1.5 ** min(A, 1.7))", "((A + 0.013) % 1.37)"]
    rng, here = random.Random(2), model()
    for _ in range(300):
        expr = parse_expression(text(rng, 3, forms), here)
        for name in "ab":
            up, down = (evaluate(expr, model(**{name: VALUES[name] + h})) for h in (1e-6, -1e-6))
            slope = differentiate(expr, here)[1].get(name, 0.0)
            assert slope == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-6), expr


@pytest.mark.parametrize("seed", range(15))
def test_every_part_of_a_model_reads_back_from_its_printed_form(seed):
    built = gsmp.loads(model_text(seed))
    for event in built.events.values():
        family = event.members is not None
        clock, effect = repr(event.clock), "\n".join(map(repr, event.do))
        assert repr(parse_law(clock, built, family=family)) == clock
        assert "\n".join(map(repr, parse_effect(effect, built, family=family))) == effect
    for measure in built.measures.values():
        assert key(parse_measure(repr(measure), built)) == key(measure)


@pytest.mark.parametrize(
    "effect",
    [
        "n, x = 5, n + 0.5",
        "n = c[0] = n + 2",
        "n **= 2; n //= 3; x %= 1; x /= 4",
        "c[q.pop()] += q.pop()",
        "c[q.pop()] = q.pop()",
        "q.append(q.pop(0) + len(q))",
        "q.insert(len(q) - 1, q.pop())",
        "q.insert(1, 9); q.pop(-2); c[-1] = q[1]",
        "rows[q.pop()].append(q.pop()); rows[0].append(len(rows[1]))",
        "n = n > 9 and q.pop()",
        "t = n\nif t > 5: t = 1\nelif t > 2: t = 2\nelse: pass\nn = t",
        "for j in range(1, n):\n    n += j",
        "for j in range(3):\n    for k in range(3):\n        if k > j: break\n        n += 1\n    n *= 2",
    ],
)
def test_an_effect_does_what_python_does(effect):
    state = {"n": 4, "x": 1.5, "q": [2, 0, 1], "c": [7, 8, 9], "rows": [[], [5]]}
    declared = "\n".join(f"{name} = {value}" for name, value in state.items())
    built = gsmp.loads(f"[state]\n{declared}\n[events.e]\nclock = 'deterministic(1)'\ndo = '''\n{effect}'''")
    simulation = gsmp.Simulation(built, seed=1)
    simulation.env.run(until=1.5)
    exec(effect, {}, state)
    assert dict(simulation.state) == {name: state[name] for name in ("n", "x", "q", "c", "rows")}
