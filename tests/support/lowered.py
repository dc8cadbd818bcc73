"""Flat code for the compiler, straight from text."""

import math

from gsmp.engine.lowering.printing import Module


def module_of(text, **names):
    """`text` defines entry(op, F, I, G, W, V), and may use `names`."""
    names["math"] = math
    exec(text, names)
    return Module(text, names, {"entry": False}, {}, False)
