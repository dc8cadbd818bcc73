"""The default search: quasi-Newton steps in a trust region, on samples that grow as noise takes over.

Each round estimates the gradient on fresh random numbers, and tries a step on the same ones. That shows
whether the step helps, and the curvature along it, with little noise. While the gradient stands out from
its error, the samples stay small. After that they double, and the iterate is the average of the rounds'
Newton points, each weighted by its sample. A gradient that contradicts the average outweighs it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmp.estimators.optimization import secants
from gsmp.estimators.optimization.objective import Observation, Unusable
from gsmp.estimators.optimization.search import Algorithm, Search
from gsmp.estimators.statistics import jackknife

_FIRST_REACH, _MOST_REACH, _LEAST_REACH = 0.25, 2.0, 1e-7  # as shares of each parameter's size
_PROBE_REACH, _SHORT_REACH, _NOISE_REACH = 0.04, 0.08, 0.08
_CLEAR = 4.0  # how many times its noise a step's promise must be, for the sample to stay as it is
_GROWTH = 2.0
_FEWEST_DOUBLINGS = 4  # before convergence is believed: short runs are biased, and miss rare events
_FARTHEST = 1e15  # in sizes at the start
_MOST_ROUNDS = 400


@dataclass(frozen=True)
class Adaptive(Algorithm):
    _name = "adaptive"

    def _search(self, search: Search) -> str:
        return _Descent(search).run()


class _Descent:
    def __init__(self, search: Search) -> None:
        self.search, self.objective, self.region = search, search.objective, search.region
        self.effort = search.first_events
        self.here = search.begin(search.method, self.effort)
        self.reach, self.chosen_at = _FIRST_REACH, self.here.point
        self.first_sizes = self.region.sizes(self.here.point)
        self.curvature = secants.first_guess(self.here, self.reach * self.first_sizes)
        self.trail = [self.here.point]  # points that ran
        # The average of the rounds: its events, its point, its gradient, and that gradient's covariance.
        self.pooled, self.centre, self.slope = 0.0, self.here.point, self.here.slope
        self.covariance = np.zeros_like(self.curvature)
        self.generator = np.random.default_rng(self.objective.study.seed)
        self.is_measured = self.has_chosen_again = False
        self.critical = jackknife.critical_value(self.objective.options.confidence, 10**9)

    def run(self) -> str:
        search, settled = self.search, 0
        for _ in range(_MOST_ROUNDS):
            here = self.here
            is_clear = self._pool()
            if not self._advance(is_clear):
                return "no step from its last point runs and improves the objective"
            if np.any(np.abs(search.point - self.region.start) > _FARTHEST * self.first_sizes):
                return "the objective goes on improving without end; give every parameter both bounds"
            excess, is_near = self._excess()
            is_large = self.effort >= search.first_events * _GROWTH**_FEWEST_DOUBLINGS
            if excess <= 1 and is_near and is_large and not self.is_measured:
                self._measure_curvature()
                search.point = self._target()
                excess, is_near = self._excess()
            settled = settled + 1 if is_near else 0
            search.report(search.point, here.value, 1 / max(excess, 1) ** 2 if is_near and is_large else 0)
            if excess <= 1 and is_large and settled > 1 and self.is_measured:
                return ""
            if not self._resize(is_near or not is_clear):
                return search.out_of_events()
            if is_large and not self.has_chosen_again:
                self._choose_again()
            if not self._look():
                return "the model stopped running at points where it had run"
        return f"it was still moving after {_MOST_ROUNDS} steps"

    def _resize(self, is_noisy: bool) -> bool:
        """Size the next round, unless what is left of the budget is too little to add anything."""
        here = self.here
        if self.effort < here.events / 4:  # the fewest replications or cycles are more than was asked
            self.effort = here.events
        affordable = self.search.events_left / 1.5 * here.events / here.cost if here.cost else self.effort
        self.effort = min(self.effort * (_GROWTH if is_noisy else 1.05), affordable)
        return self.effort >= here.events / 2

    def _pool(self) -> bool:
        """Average the new gradient in, and say whether its Newton step stands out from its noise."""
        here = self.here
        target, free = self.region.step(here.point, here.slope, self.curvature)
        step, scatter = target - here.point, here.scatter(here.slopes)
        promise, noise = step @ self.curvature @ step, np.sum((scatter @ free) ** 2)
        share = here.events / (self.pooled + here.events) if here.events else 1.0
        # With a heavy tail, a sample that errs low also seems quiet. The rounds before it know better.
        noise = max(noise, np.sum(self.covariance @ free * free) * (1 / share - 1) / 2)
        # Where the average is right, the step's promise is the noise of the two together, give or take.
        usual = noise / max(1 - share, 0.5) * (1 + 2 * np.sqrt(2 / max(free.shape[1], 1)))
        weight = max(share, 1 - usual / promise) if promise > 0 else share
        self.pooled = here.events / weight
        self.centre = self.centre + weight * (here.point - self.centre)
        self.slope = self.slope + weight * (here.slope - self.slope)
        self.covariance = (1 - weight) ** 2 * self.covariance + weight**2 * scatter.T @ scatter
        return promise > _CLEAR * noise

    def _target(self) -> np.ndarray:
        """The Newton point of the average gradient, as far as it is within reach."""
        point = self.here.point
        slope = self.slope + self.curvature @ (point - self.centre)
        # However flat the objective seems, one standard error must not throw a parameter far.
        sizes = self.region.sizes(point)
        damping = np.diag(np.sqrt(np.diag(self.covariance)) / (_NOISE_REACH * sizes))
        return self.region.step(point, slope, self.curvature + damping, self.reach * sizes)[0]

    def _advance(self, is_clear: bool) -> bool:
        """Move the search's point, by a step that runs and helps on the present sample."""
        here, search, sizes = self.here, self.search, self.region.sizes(self.here.point)
        while self.reach > _LEAST_REACH:
            target = self._target()
            length = np.abs((target - here.point) / sizes).max()
            if length < _LEAST_REACH or (length < _SHORT_REACH and not is_clear):
                if not self.is_measured and length >= _LEAST_REACH:
                    self._probe()
                self.reach = min(max(self.reach, 2 * length), _SHORT_REACH * 2)
                search.point = self._target()
                return True
            if search.events_left <= 0:
                return True
            try:
                there = self.objective.observe(target, here.sample)
            except Unusable:
                self.reach = length / 3
                continue
            self.curvature = secants.updated(self.curvature, here, there)
            if _is_worse(here, there):
                self.reach = length / 2
                continue
            self.reach = min(max(self.reach, 2 * length), _MOST_REACH)
            self.is_measured &= bool(length < _SHORT_REACH)
            search.point = target
            return True
        return False

    def _probe(self) -> None:
        """A short step tells little of the curvature. Moving every parameter at random tells more."""
        point, count = self.here.point, len(self.here.point)
        move = _PROBE_REACH * self.region.sizes(point) * self.generator.choice([-1.0, 1.0], count)
        sample = self.objective.fresh(max(self.effort / 4, self.search.first_events))
        try:
            ends = [self.objective.observe(self.region.project(point + s * move), sample) for s in (-1, 1)]
        except Unusable:
            self.reach = min(self.reach, _PROBE_REACH / 2)  # instability is near
        else:
            self.curvature = secants.updated(self.curvature, *ends)

    def _excess(self) -> tuple[float, bool]:
        """The widest interval against the precision, and whether the last gradient puts the optimum near."""
        search, here = self.search, self.here
        target, free = self.region.step(here.point, here.slope, self.curvature)
        inverse = free @ free.T
        search.errors = np.sqrt(np.abs(np.einsum("ij,ji->i", inverse @ self.covariance, inverse)))
        allowed = search.precision * self.region.sizes(search.point)
        noise = np.linalg.norm(here.scatter(here.slopes) @ inverse, axis=0)
        is_near = np.all(np.abs(target - search.point) <= 3 * noise + allowed / 4)
        return float((self.critical * search.errors / allowed).max()), bool(is_near)

    def _choose_again(self) -> None:
        search, self.has_chosen_again = self.search, True
        moved = np.abs(search.point - self.chosen_at) / self.region.sizes(search.point)
        if self.objective.doubts or (search.method == "auto" and moved.max() > _FIRST_REACH):
            self.objective.choose_again(search.point, search.method, self.effort)

    def _look(self) -> bool:
        """Observe the search's point afresh. A longer run may show it to be unstable; then go back."""
        point = self.search.point
        while True:
            try:
                self.here = self.objective.observe(point, self.objective.fresh(self.effort))
            except Unusable:
                if not self.trail or self.search.events_left <= 0:
                    return False
                self.search.point = point = self.trail.pop()
                self.reach, self.pooled = self.reach / 4, 0.0
            else:
                self.trail.append(point)
                return True

    def _measure_curvature(self) -> None:
        """Secants may overrate the curvature across their path, which would pass for convergence."""
        self.is_measured, point = True, self.search.point
        free, sizes = self.region.step(point, self.here.slope, self.curvature)[1], self.region.sizes(point)
        if not (count := free.shape[1]):
            return
        events = min(self.effort, self.search.events_left / 4) / max(1, count / 2)
        sample, steps, changes = self.objective.fresh(max(events, self.search.first_events)), [], []
        try:
            middle = self.objective.observe(point, sample)
            for direction in free.T:
                step = direction * _PROBE_REACH / np.abs(direction / sizes).max()
                ends = [self.region.project(point + side * step) for side in (1, -1)]
                end = max(ends, key=lambda end: round(float(np.abs((end - point) / sizes).sum()), 9))
                steps.append(end - point)
                changes.append(self.objective.observe(end, sample).slope - middle.slope)
            self.curvature = secants.measured(self.curvature, np.array(steps).T, np.array(changes).T)
        except (Unusable, np.linalg.LinAlgError):
            pass  # hemmed in by walls or by instability: the secants must do


def _is_worse(here: Observation, there: Observation) -> bool:
    """The values tell when they differ clearly. The slopes, which are often quieter, tell an overshoot."""
    step, rise = there.point - here.point, there.values - here.values
    if abs(rise[0]) > 3 * here.error(rise) + 1e-12 * abs(here.value):
        return bool(rise[0] > 0)
    return bool(there.slope @ step > 2 * abs(here.slope @ step))
