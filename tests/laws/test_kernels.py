"""The kernels at ordinary and extreme values: never an exception, and the same bits when compiled."""

import itertools
import math

import numpy as np
import pytest
from support.laws import FAMILIES, LEVELS, ORACLES, label, padded
from support.lowered import module_of

from gsmp.engine.native import loader
from gsmp.laws import numerics

AT_POINT = ("cdf", "survival", "density", "hazard")
IN_ARGUMENT = ("slope", "score", "cdf_slope")
CALLS = {
    "accepts": "",
    "sample": "u, ",
    "quantile": "u, ",
    **dict.fromkeys(AT_POINT, "x, "),
    **dict.fromkeys(IN_ARGUMENT, "k, x, "),
    "weak_constant": "k, ",
    "weak_sample": "k, side, u, v, ",
}
EXTREMES = [-2.0, 0.0, 1e-9, 0.02, 1.0, 3.0, 1e5, math.inf, math.nan]
UNIFORMS = [2.0**-53, *LEVELS, 1 - 2.0**-53]
POINTS = [-math.inf, -1.0, 0.0, 5e-324, 0.5, 1.0, 3.0, 1e300, math.inf]


@pytest.fixture(scope="module")
def module():
    """One entry for all families: F holds (u, v, x, a, b, c), I holds (k, side), and W gets the results."""
    names = {}
    lines = ["def entry(op, F, I, G, W, V):", " u, v, x, a, b, c = F[0], F[1], F[2], F[3], F[4], F[5]"]
    lines.append(" k, side = I[0], I[1]")
    for op, family in enumerate(FAMILIES):
        lines.append(f" if op == {op}:")
        for slot, (field, first) in enumerate(CALLS.items()):
            names[f"{field}{op}"] = getattr(family, field)
            lines.append(f"  W[{slot}] = {field}{op}({first}a, b, c)")
            if field == "accepts":
                lines.append("  if not W[0]: return 0")
    return module_of("\n".join([*lines, " return 1"]), **names)


def argument_values(family):
    ordinary = ORACLES[family][1] if family in ORACLES else []
    return [padded(v) for v in [*ordinary, *itertools.product(EXTREMES, repeat=len(family.arguments))]]


def accepted(family):
    return [values for values in argument_values(family) if family.accepts(*values)]


@pytest.mark.parametrize("family", FAMILIES, ids=label)
def test_compiled_kernels_give_the_same_bits(module, family):
    entry, compiled, op = module.entry, loader.compiled(module), FAMILIES.index(family)
    free = [k for k, whole in enumerate(family.whole) if not whole]
    for values in argument_values(family):
        points = POINTS + [family.sample(u, *values) for u in UNIFORMS] if family.accepts(*values) else [0.0]
        for (n, x), k in itertools.product(enumerate(points), free):
            given, numbers = [UNIFORMS[n % 8], LEVELS[n % 5], x, *values], [k, 1 if n % 3 else -1]
            plain, fast = [0.0] * len(CALLS), np.zeros(len(CALLS))
            entry(op, given, numbers, None, plain, None)
            F, I = np.array(given), np.array(numbers, dtype=np.int64)
            compiled(op, F.ctypes.data, I.ctypes.data, None, fast.ctypes.data, None)
            assert [float(value).hex() for value in plain] == [value.hex() for value in fast], (
                given,
                numbers,
            )


@pytest.mark.parametrize("family", FAMILIES, ids=label)
def test_nan_is_never_accepted(family):
    assert not any(math.isnan(value) for values in accepted(family) for value in values)


@pytest.mark.parametrize("family", FAMILIES, ids=label)
def test_probabilities_are_sound_at_extremes(family):
    for values in accepted(family):
        quantiles = [family.quantile(u, *values) for u in (0.0, *UNIFORMS, 1.0)]
        assert all(low <= high for low, high in itertools.pairwise(quantiles)), values
        for x in POINTS + quantiles:
            cdf, survival, density, hazard = (getattr(family, name)(x, *values) for name in AT_POINT)
            assert 0 <= cdf <= 1 and cdf + survival == pytest.approx(1), (values, x)
            assert density >= 0 and hazard >= 0, (values, x)
            assert not math.isnan(family.cdf_slope(len(family.arguments) - 1, x, *values)), (values, x)


@pytest.mark.parametrize("family", FAMILIES, ids=label)
def test_derivatives_are_finite_at_every_finite_sample(family):
    for values, u in itertools.product(accepted(family), UNIFORMS):
        x = family.sample(u, *values)
        assert not math.isnan(x), (values, u)
        underflows = family.name == "lognormal" and x == 0  # which takes a sigma near 100
        for k, whole in enumerate(family.whole):
            if abs(x) < 1e250 and not whole and not underflows:
                assert math.isfinite(family.slope(k, x, *values)), (values, u, k)
                assert not family.has_score[k] or math.isfinite(family.score(k, x, *values)), (values, u, k)


def test_the_vector_logarithm_is_within_two_units_in_the_last_place():
    rng = np.random.default_rng(1)
    points = [*rng.random(5000), *(1 - 2 ** rng.uniform(-53, -1, 5000)), *2 ** rng.uniform(-990, 0, 5000)]
    for x in map(float, [*points, 1.0, 0.5, 0.5**0.5, 2.0**-53, 1 - 2.0**-53]):
        assert abs(numerics.fraction_log(x) - math.log(x)) <= 2 * math.ulp(math.log(x)), x
