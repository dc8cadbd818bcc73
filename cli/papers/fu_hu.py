"""Fu and Hu (1996), section 4: one variate from a mixture, in two representations, by every method."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import gsmp
from gsmp.cli.papers.figures import Effort, Row, Section, slope_row

_THETA = 0.3
_MODEL = """
[parameters]
theta = {theta}

[events.sample]
clock = "deterministic(1)"
do = '''
record('x', mixture([theta], [uniform(0, {high}), deterministic({atom})], representation={representation}))
'''

[measures]
x = "{factor} * total('x')"
"""
_METHODS = {
    "IPA": gsmp.IPA(),
    "SPA (LH)": gsmp.SPA(side="left"),
    "SPA (RH)": gsmp.SPA(side="right"),
    "DPA": gsmp.SPA(side="both"),
    "RPA": gsmp.RPA(),
    "APA": gsmp.APA(baseline=False),
}


@dataclass(frozen=True)
class _Case:
    atom: float
    moves: bool  # whether the atom is `atom` times theta
    derivative: float
    ipa_means: tuple[float, float]  # by representation

    @property
    def place(self) -> str:
        return f"{self.atom:g} * theta".removeprefix("1 * ") if self.moves else f"{self.atom:g}"

    def model(self, representation: int, method: str) -> gsmp.Model:
        parts = {"factor": 1, "high": "theta", "atom": self.place}
        if self.moves and method == "APA":  # ours takes no parameter in an atom, but does in a measure
            parts = {"factor": "theta", "high": 1, "atom": self.atom}
        return gsmp.loads(_MODEL.format(theta=_THETA, representation=representation, **parts))


_CASES = (
    _Case(0.5, False, _THETA - 0.5, (0.5 * _THETA, 0.0)),
    _Case(1.0, True, 1 - _THETA, (1 - 0.5 * _THETA, 1 - _THETA)),
    _Case(0.5, True, 0.5, (0.5, 0.5 * (1 - _THETA))),
)


def sections(effort: Effort) -> Iterator[Section]:
    for number, case in enumerate(_CASES, 1):
        yield Section(
            f"Case {number}: uniform(0, theta) with probability theta = {_THETA}, else {case.place}",
            [_row(effort, case, representation, method) for representation in (1, 2) for method in _METHODS],
            f"The derivative of the mean is {case.derivative:g}. The exact figure of IPA is its own mean.",
        )


def _row(effort: Effort, case: _Case, representation: int, method: str) -> Row:
    label = f"representation {representation}, {method}"
    try:
        result = gsmp.estimate(
            case.model(representation, method),
            gsmp.Terminating(effort.pick(2_000, 150), horizon=1.5),
            method=_METHODS[method],
            seed=effort.seed_for(case.place, label),
            engine="simpy",  # 34 small runs take less time than compiling for each
        )
    except gsmp.MethodError:
        if not (case.moves and method == "RPA"):
            raise
        return Row(label, None, note="refused: the atom moves")
    exact = case.ipa_means[representation - 1] if method == "IPA" else case.derivative
    row = slope_row(label, result["x"].gradient["theta"], exact)
    return row if exact == case.derivative else replace(row, note=f"{row.note}; biased")
