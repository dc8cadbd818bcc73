"""Whether the delays and choices in a log are those of the model's laws, which every gradient assumes.

Under its own law a clock rings at rate 1 in its cumulative hazard, whatever its arguments and whether or
not it is cancelled. So rings are counted against exposure in bands of that, and compared by their deviance.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gsmp.estimators.analyses.replay.logged import Notes
from gsmp.laws import numerics

_BANDS = np.array([0.0, 0.15, 0.4, 0.8, 1.5, 2.5, np.inf])
_LEVEL = 1e-4  # of all the tests together


def misfits(notes: Notes) -> Iterator[tuple[int, str]]:
    """The slots that do not fit, each with what is wrong."""
    from scipy.special import chdtrc, xlogy

    seen: dict[int, list[tuple[float, bool]]] = defaultdict(list)
    for life in notes.lives:
        survival = max(life.family.survival(life.age, *life.abc), numerics.TINY)
        seen[life.slot].append((-numerics.log(survival), life.rang))
    tests = []
    for slot, pairs in seen.items():
        hazards, rang = map(np.array, zip(*pairs, strict=True))
        exposure = (np.clip(hazards[:, None], _BANDS[:-1], _BANDS[1:]) - _BANDS[:-1]).sum(axis=0)
        tests.append((slot, "delays", np.histogram(hazards[rang], _BANDS)[0], exposure))
    options: dict[int, list[list[float]]] = defaultdict(list)
    for (slot, _), counts in notes.choices.items():
        options[slot].append(counts)
    tests += [(slot, "branches", np.array(c)[:, 0], np.array(c)[:, 1]) for slot, c in options.items()]
    for slot, what, observed, expected in tests:
        ratio = observed / np.maximum(expected, 1e-3)
        deviance = 2 * (xlogy(observed, ratio) - observed + expected).sum()
        if chdtrc(len(observed), max(deviance, 0.0)) < _LEVEL / len(tests):
            yield (
                slot,
                f"the logged {what} of {notes.program.layout.label(slot)!r} do not fit the model's law",
            )
