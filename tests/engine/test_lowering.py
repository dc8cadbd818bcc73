"""Lowered Python and machine code do what a function does when it is run as written."""

import ast
import gc
import random

import pytest
from support.functions import Writer, as_written, imported, in_machine_code, in_python, lowered

from gsmp.engine.lowering.rewriting import parse
from gsmp.engine.lowering.terms import Unlowerable

HEAD = "import collections, fractions, functools, math\nimport numpy as np\n"


@pytest.mark.parametrize("as_ours", [False, True])
def test_random_functions(as_ours, tmp_path):
    for seed in range(as_ours, 120, 2):
        main = imported(Writer(seed).module(), tmp_path / f"random{seed}.py").main
        module, rng = lowered(main, as_ours), random.Random(seed)
        for _ in range(20):
            values = [float(rng.randint(-2, 3)) for _ in "abc"]
            expected = as_written(main, values)
            assert in_python(module, values) == expected, (seed, values)
            if seed < 12:
                assert in_machine_code(module, values) == expected, (seed, values)


@pytest.mark.parametrize(
    "text",
    [
        "def bump(r):\n r.a += 1\n return r.a\ndef main(r):\n return 0 < bump(r) + 1 < 9",
        "def main(r):\n item_ = frame_ = then_ = 5\n for k in range(2):\n  r.a += item_\n return frame_",
        "def less(x, /, y):\n return x - y\ndef main(r):\n return less(r.a, r.b)",
        "TWO = np.int64(2)\ndef main(r):\n return (r.b == TWO) + r.a * TWO",
        "class A:\n def f(self, x):\n  return x\nclass B(A):\n def f(self, x):\n  return 2 * x\n"
        "class C(B):\n def f(self, x):\n  return super(B, self).f(x) + 10 * super().f(x)\n"
        "c = C()\ndef main(r):\n return c.f(r.a)",
    ],
)
def test_corners_of_python_that_are_lowered(text, tmp_path):
    main = imported(HEAD + text, tmp_path / "corner.py").main
    assert in_python(lowered(main), [1.0, 2.0, 3.0]) == as_written(main, [1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    ("given", "line"),
    [
        ("{1, 2}", "return r.a in X"),
        ("{(1, 2)}", "return (r.a, r.b) in X"),
        ("True", "return (r.a > 0) is X"),
        ("fractions.Fraction(1)", "return r.a == X"),
        ("np.float32(1)", "return r.a != X"),
        ("collections.defaultdict(float, {1: 5})", "return X[r.a]"),
        ("np.ones(2)", "x = X; x *= 2; return x[0]"),
        ("iter([1, 2])", "for x in X: return x"),
        ("type('A', (), {'n': property(functools.partial(id))})()", "return X.n"),
        ("type('A', (), {'n': functools.cached_property(id)})()", "return X.n"),
    ],
)
def test_what_would_differ_from_python_is_refused(given, line, tmp_path):
    main = imported(f"{HEAD}X = {given}\ndef main(r):\n {line}", tmp_path / "corner.py").main
    with pytest.raises(Unlowerable):
        lowered(main)


def test_a_file_whose_indentation_has_changed_is_refused(tmp_path):
    text = "def main(r):\n if r.a:\n  r.b = 0\n  r.c = 0\n return r.a + r.b"
    main = imported(text, file := tmp_path / "edited.py").main
    file.write_text(text.replace("  r.c", " r.c"))
    with pytest.raises(Unlowerable, match="has changed"):
        lowered(main)


def test_a_function_that_is_given_new_code_is_lowered_anew(tmp_path):
    old, new = (imported(f"def main(r):\n return {k} * r.a", tmp_path / f"v{k}.py").main for k in (2, 3))
    assert in_python(lowered(old), [1.0] * 3)[-1] == 2
    old.__code__ = new.__code__  # as a notebook's autoreload does
    assert in_python(lowered(old), [1.0] * 3)[-1] == 3


def test_no_finalizer_runs_inside_the_parser():
    """One that parses, or lets another thread do so, makes Python 3.11 raise a SystemError."""

    class Litter:
        def __del__(self):
            ast.parse("x")

    gc.collect()
    litter = Litter()
    litter.cycle = litter
    del litter
    assert len(parse("x = f(y)\n" * 2000).body) == 2000 and gc.isenabled()
