"""Keyed random numbers: each is a function of where it is used, so copies of a path share them."""

from __future__ import annotations

from gsmp.kernels import kernel

UNIT_KEYS, WARM_UP_KEYS, ESTIMATOR_KEYS = range(3)  # the parts of a seed
# As signed words, which is how machine code holds them.
_GOLDEN, _SUBSTREAM = 0x9E3779B97F4A7C15 - 2**64, 0xD1B54A32D192ED03 - 2**64
_MIX_A, _MIX_B = 0xBF58476D1CE4E5B9 - 2**64, 0x94D049BB133111EB - 2**64


@kernel
def bits(stream: int, number: int, part: int) -> int:
    """52 random bits: SplitMix64 (Steele, Lea and Flood 2014), read at any position without a state.

    The masks drop every bit in which a wrapped 64-bit product differs from Python's exact one.
    """
    z = stream + number * _GOLDEN + part * _SUBSTREAM
    z = (z ^ (z >> 30 & 0x3FFFFFFFF)) * _MIX_A
    z = (z ^ (z >> 27 & 0x1FFFFFFFFF)) * _MIX_B
    return (z ^ (z >> 31 & 0x1FFFFFFFF)) >> 12 & 0xFFFFFFFFFFFFF


@kernel
def uniform(stream: int, number: int, part: int) -> float:
    """A uniform strictly between 0 and 1, for which 1 - u is exact."""
    return (bits(stream, number, part) + 0.5) * 2.220446049250313e-16
