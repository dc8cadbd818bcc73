"""Arithmetic for the laws' kernels: it gives inf or NaN where Python would raise, as compiled code does."""

from __future__ import annotations

import math

from gsmp.kernels import kernel

INF = math.inf
NAN = math.nan
TINY = 1e-300
_WORD = 2**52 - 1


@kernel
def exp(x: float) -> float:
    return INF if x > 709.78 else math.exp(x)


@kernel
def log(x: float) -> float:
    return math.log(x) if x > 0.0 else -INF


@kernel
def log1m(x: float) -> float:
    """log(1 - x), accurate for small x."""
    return math.log1p(-x) if x < 1.0 else -INF


@kernel
def divide(x: float, y: float) -> float:
    return x / y if y != 0.0 else x * INF


@kernel
def times(x: float, y: float) -> float:
    """x * y, with 0 * inf = 0: a vanishing density beats the factor that grows beside it."""
    return 0.0 if x == 0.0 or y == 0.0 else x * y


@kernel
def power(x: float, p: float) -> float:
    """x ** p for x >= 0. The compiler rewrites `**` for some exponents, which changes the last bit."""
    return exp(times(p, log(x)))


@kernel
def floor(x: float) -> float:
    return float(math.floor(x)) if abs(x) < 4e15 else x


@kernel
def clip(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x


@kernel
def positive(x: float) -> bool:
    return 0.0 < x < INF


@kernel
def log_above(x: float, limit: float, shape: float) -> float:
    """log x, or below `limit` its mean there under a density like x ** (shape - 1).

    Small shapes put real mass where x rounds to 0. This keeps their scores finite and unbiased.
    """
    return math.log(x) if x >= limit else math.log(limit) - 1.0 / shape


@kernel
def fraction_log(x: float) -> float:
    """log x for 1e-300 < x <= 1, within 2 units in the last place. Unlike math.log it compiles to vectors.

    With x = 2 ** e * (1 + f) and s = f / (2 + f), log(1 + f) is 2 atanh(s): a short series in s * s, here
    a Chebyshev fit.
    """
    m, e = math.frexp(x)
    is_low = m < 0.7071067811865476
    f = m * (1 + is_low) - 1.0
    s = f / (2.0 + f)
    z = s * s
    w = z * z
    odd = 0.666666666666667 + w * (0.28571428625975487 + w * (0.18182889125261723 + w * 0.14616449685043406))
    even = 0.39999999999899505 + w * (0.2222221113479508 + w * 0.15331721600556042)
    return (e - is_low) * 0.6931471805599453 + (f - s * (f - (z * odd + w * even)))


@kernel
def unit_exponential(u: float) -> float:
    """-log(1 - u) for u < 1. The engine's uniforms lie on a grid where 1 - u is exact."""
    return -fraction_log(1.0 - u)


@kernel
def rehash(u: float, number: int) -> float:
    """Another uniform from the bits of `u`: SplitMix64's mixer, cut to 52 bits.

    The mask drops every bit in which a wrapped 64-bit product differs from Python's exact one.
    """
    z = (int(u * 2.0**52) + number * 0x9E3779B97F4A7) & _WORD
    z = ((z ^ (z >> 26)) * 0x8476D1CE4E5B9) & _WORD
    z = ((z ^ (z >> 23)) * 0x049BB133111EB) & _WORD
    return ((z ^ (z >> 26)) + 0.5) * 2.0**-52


@kernel
def two_positive(a: float, b: float, c: float) -> bool:
    return positive(a) and positive(b)


@kernel
def zero_at(x: float, a: float, b: float, c: float) -> float:
    return 0.0


@kernel
def zero_in(k: int, x: float, a: float, b: float, c: float) -> float:
    return 0.0


@kernel
def no_weak_constant(k: int, a: float, b: float, c: float) -> float:
    return NAN


@kernel
def no_weak_sample(k: int, side: int, u: float, v: float, a: float, b: float, c: float) -> float:
    return NAN


@kernel
def real_power(base: float, exponent: float) -> float:
    """`base ** exponent`, or NaN where Python would raise or turn complex."""
    if exponent == 2.0:  # the compiler rewrites these three, so both loops must
        return base * base
    if exponent == 0.5:
        return math.sqrt(base) if base >= 0.0 else NAN
    if exponent == -1.0:
        return 1.0 / base if base != 0.0 else NAN
    if base == 0.0:
        return NAN if exponent < 0.0 else 0.0 if exponent > 0.0 else 1.0
    if (base < 0.0 and exponent % 1.0 != 0.0) or exponent * math.log(abs(base)) > 709.0:
        return NAN
    return math.pow(base, exponent)
