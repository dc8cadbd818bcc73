"""Gradients from runs at nearby parameter values: finite differences, and random perturbations.

With common random numbers a continuous path keeps IPA's rate for a step of order n^(-1/4) (central) or
n^(-1/2) (forward). A path with jumps needs the longer n^(-1/5) or n^(-1/3), and independent runs n^(-1/6)
or n^(-1/4) (L'Ecuyer and Perron 1990).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from gsmp.arguments import positive, whole
from gsmp.checks.validity import Validity, Verdict
from gsmp.errors import MethodError, ModelError
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods import ranges
from gsmp.estimators.methods.method import Method, Plan, Reading
from gsmp.estimators.statistics import jackknife
from gsmp.estimators.statistics.measures import Batches
from gsmp.runs import Regenerative, Terminating

_LONGEST_STEP = 0.1  # as a share of the parameter
_CHANCE_ERRORS = 4.0


@dataclass(frozen=True)
class _Differences(Method):
    _: KW_ONLY
    step: float | None = None
    common: bool = True

    is_difference = True

    def __post_init__(self) -> None:
        if self.step is not None:
            positive("step", self.step)

    def verdict(self, validity: Validity, parameter: str, measure: str) -> Verdict:
        return Verdict(
            "approximate", "a difference over a finite step, whose bias shrinks with the step", None
        )

    def _step(self, study: Study, name: str, order: float) -> float:
        run = study.run
        size = (
            run.replications
            if isinstance(run, Terminating)
            else run.cycles
            if isinstance(run, Regenerative)
            else run.horizon
        )
        return self.step or min(_LONGEST_STEP, 0.4 * max(size, 1) ** -order) * ranges.scale(study, name)

    def _moved(self, study: Study, steps: Mapping[str, float], number: int) -> Pass:
        return ranges.tried(study, steps, study.seed if self.common else study.seed + (number + 1) * 2**64)

    def _sides(self, study: Study, name: str, step: float, number: int = 0) -> tuple[dict[float, Pass], str]:
        """The passes on either side that are in the parameter's range, and why not both at `step`."""
        sides, fault = ranges.room(
            name, step, lambda side: self._moved(study, {name: side}, 2 * number + (side < 0))
        )
        if not sides:
            raise MethodError(f"method {self.name} has no room for a step either way: {fault}")
        return sides, fault


@dataclass(frozen=True)
class FiniteDifference(_Differences):
    """Finite differences, `central` or forward, on `common` or independent random numbers.

    Without a `step`, one is taken in proportion to each parameter, and shorter for a longer run. At the
    end of a parameter's range the difference is one-sided, and in a narrow range the step is shorter.
    """

    _: KW_ONLY
    central: bool = True

    name = "fd"
    rank = 6

    def plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        plain, plans = Pass(study), []
        order = (1 / 5 if self.central else 1 / 3) if self.common else (1 / 6 if self.central else 1 / 4)
        for number, name in enumerate(wrt):
            step = self._step(study, name, order)
            sides, fault = self._sides(study, name, step, number)
            (here, first), (there, second), *_ = *list(sides.items())[: 1 + self.central], (0.0, plain)
            passes = [first, second, plain] if there else [first, second]
            note = ""
            if here != step or (self.central and not there):
                kind = "central" if there else "one-sided"
                note = f"the difference is {kind} with a step of {here:+.2g}, because {fault}"
            plans.append(Plan(self, study, [name], of, passes, (here - there, note)))
        return plans

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        first, second, *middle = (found.value(measure) for found in batches)
        width, note = plan.details
        reading = Reading(((first - second) / width)[:, None], notes={plan.wrt[0]: note} if note else {})
        if middle:
            step = width / 2
            above, below = (first - middle[0]) / step, (middle[0] - second) / step
            chance = _CHANCE_ERRORS * jackknife.standard_error(above - below, batches[0].sizes)
            rounding = 1e-9 * abs(middle[0][0]) / step
            if abs(above[0] - below[0]) > max(chance, abs(reading.total[0, 0]), rounding):
                reading.cautions[plan.wrt[0]] = (
                    f"the slope is {below[0]:.3g} below and {above[0]:.3g} above, so a jump or a turn lies "
                    f"within the step of {step:.2g}; a shorter step would tell which"
                )
        return reading


@dataclass(frozen=True)
class SimultaneousPerturbation(_Differences):
    """Central differences that move every parameter at once, each up or down at random (Spall 1992).

    The cost is that of 2 runs for each of the `directions`, however many parameters there are.
    """

    _: KW_ONLY
    directions: int = 16

    name = "sp"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "directions", whole("directions", self.directions, least=2))

    @property
    def random_directions(self) -> int:
        return self.directions

    def _draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        return generator.choice([-1.0, 1.0], (self.directions, count))

    def plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        steps = np.array([self._step(study, name, 1 / 5) for name in wrt])
        moves = self._draw(np.random.default_rng(study.seed), len(wrt))
        try:
            passes, notes = self._passes(study, wrt, 0 * steps, moves * steps), dict[str, str]()
        except ModelError as error:
            passes, steps, notes = self._within_range(study, wrt, moves, steps, str(error))
        return [Plan(self, study, wrt, of, passes, (moves / (2 * steps), notes))]

    def _passes(self, study: Study, wrt: Sequence[str], centre: np.ndarray, moves: np.ndarray) -> list[Pass]:
        return [
            self._moved(study, dict(zip(wrt, centre + side * move, strict=True)), 2 * number + (side < 0))
            for number, move in enumerate(moves)
            for side in (1, -1)
        ]

    def _within_range(
        self, study: Study, wrt: Sequence[str], moves: np.ndarray, steps: np.ndarray, fault: str
    ) -> tuple[list[Pass], np.ndarray, dict[str, str]]:
        """Passes about a centre away from the ends of the ranges, their steps, and the notes."""
        longest, ends, notes = np.abs(moves).max(axis=0), [], {}
        for name, reach in zip(wrt, longest * steps, strict=True):
            sides, cause = self._sides(study, name, reach)
            ends.append((min(0.0, *sides), max(0.0, *sides)))
            if cause:
                notes[name] = f"the steps are {'shorter' if len(sides) > 1 else 'one-sided'}, because {cause}"
        low, high = np.array(ends).T
        for share in ranges.halved(1.0):  # steps that fit one by one may not fit together
            centre, steps = share * (high + low) / 2, share * (high - low) / 2 / longest
            try:
                return self._passes(study, wrt, centre, moves * steps), steps, notes
            except ModelError:
                notes = dict.fromkeys(wrt, f"the steps are shorter, to stay in range ({fault})") | notes
        raise MethodError(f"{self.name} moved a parameter out of its range: {fault}")

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        weights, notes = plan.details
        values = np.array([found.value(measure) for found in batches])
        each = (values[::2] - values[1::2])[:, :, None] * weights[:, None, :]
        # The choice of directions is a source of error that the batches cannot see.
        unseen = each[:, 0].var(axis=0, ddof=1) / len(each)
        return Reading(each.mean(axis=0), notes=notes, unseen=unseen, unseen_from=len(each))


@dataclass(frozen=True)
class RandomDirections(SimultaneousPerturbation):
    """As SimultaneousPerturbation, along directions that are uniform on a sphere (Kushner and Clark 1978)."""

    name = "rd"

    def _draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        moves = generator.normal(size=(self.directions, count))
        return moves * np.sqrt(count) / np.linalg.norm(moves, axis=1, keepdims=True)
