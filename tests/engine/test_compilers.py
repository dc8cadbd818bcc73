"""Python, the direct translation and numba agree to the bit."""

import json
import os
import random
import subprocess
import sys

import numpy as np
from support.command import DATA
from support.lowered import module_of

import gsmp
from gsmp.engine.native import loader

FORMS = [
    *(f"A {sign} B" for sign in ("+", "-", "*", "/", "//", "%", "<", "<=", "==", "!=", "and", "or")),
    *("-A", "not A", "abs(A)", "min(A, B)", "max(A, B, 1)", "int(A)", "math.floor(A)", "math.ceil(A)"),
    *("A if A > B else B", "-3 < A <= B", "math.log(abs(B))", "math.copysign(A, B)", "(A > 0) + (B > 0)"),
]
TEXTS = [
    form.replace("A", a).replace("B", b) for form in FORMS for a in ("F[0]", "I[0]") for b in ("F[1]", "I[1]")
]
TEXTS += ["I[0] >> 1", "I[0] << 2", "I[0] & I[1]", "I[0] | I[1]", "I[0] ^ I[1]"]


def test_operators_mean_what_they_mean_in_python():
    body = "".join(f"    W[{k}] = {text}\n" for k, text in enumerate(TEXTS))
    module = module_of(f"def entry(op, F, I, G, W, V):\n{body}    return 0\n")
    entry, compiled, rng = module.entry, loader.compiled(module), random.Random(1)
    for _ in range(300):
        F = [
            rng.choice([rng.uniform(-9, 9), 0.1 * rng.randint(1, 30), rng.choice([-2.0, 3.0])]) for _ in "ab"
        ]
        I, W = [rng.randint(-7, 7), rng.choice([-3, -2, 1, 3, 2**40])], [0.0] * len(TEXTS)
        buffers = [np.array(F), np.array(I), np.array([0]), np.array(W), np.array([0])]
        entry(0, F, I, [0], W, [0])
        compiled(0, *(buffer.ctypes.data for buffer in buffers))
        assert dict(zip(TEXTS, buffers[3].tolist(), strict=True)) == dict(zip(TEXTS, W, strict=True)), (F, I)


def test_a_normal_run_never_imports_numba(tmp_path):
    job = "gsmp.estimate(gsmp.example('mm1'), gsmp.Terminating(9, horizon=9), method='lr', engine='compiled')"
    code = f"import sys; sys.modules['numba'] = None; import gsmp; print({job}.engine)"
    found = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"GSMP_CACHE": str(tmp_path)}
    )
    assert found.split() == [b"compiled"]


def test_numba_gives_the_same_result(tmp_path):
    file = tmp_path / "queue.toml"  # one law from scipy.special, and one of ours
    text = (DATA / "models" / "mm1.toml").read_text()
    file.write_text(text.replace('"exponential(mean=', '"uniform(0, 1) if now < 9 else gamma(1.1, scale='))
    job = f"gsmp.estimate(gsmp.load({str(file)!r}), gsmp.Terminating(9, horizon=70), method='ipa', seed=1"
    job += ", engine='compiled')"
    code = f"import gsmp, sys; print({job}.to_json()); assert 'numba' in sys.modules"
    env = os.environ | {"GSMP_COMPILER": "numba", "GSMP_CACHE": str(tmp_path)}
    assert (
        json.loads(subprocess.check_output([sys.executable, "-c", code], env=env))
        == eval(job, {"gsmp": gsmp}).to_dict()
    )
