"""The few operations that are written once for Python, here, and once for numba, in `lowering`.

A handle is how one buffer refers to another, or to a function: the object itself in Python, and its
address in compiled code.
"""

from __future__ import annotations

from typing import Any

Floats = Any  # a list in Python, a pointer in compiled code
Ints = Any

GOLDEN = 0x9E3779B97F4A7C15
SUBSTREAM = 0xD1B54A32D192ED03
MIX_A = 0xBF58476D1CE4E5B9
MIX_B = 0x94D049BB133111EB
_MASK = 2**64 - 1


def floats(handle: Any) -> Floats:
    """The buffer of reals behind a handle."""
    return handle


def ints(handle: Any) -> Ints:
    """The buffer of integers behind a handle."""
    return handle


def call(handle: Any, op: int, F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    """Call the entry point behind a handle. All of them have this signature."""
    return handle(op, F, I, G, W, V)


def bits(stream: int, number: int, part: int) -> int:
    """52 random bits: SplitMix64 (Steele, Lea and Flood 2014), read at any position without a state."""
    z = (stream + number * GOLDEN + part * SUBSTREAM) & _MASK
    z = ((z ^ (z >> 30)) * MIX_A) & _MASK
    z = ((z ^ (z >> 27)) * MIX_B) & _MASK
    return (z ^ (z >> 31)) >> 12


def is_compiled() -> bool:
    """For work that pays in machine code only, and changes no result."""
    return False


def extend(F: Floats, G: Ints, size: int) -> bool:
    """Lengthen a path's buffers in place, which only Python can do."""
    F.extend([0.0] * (size - len(F)))
    G.extend([0] * (size - len(G)))
    return True
