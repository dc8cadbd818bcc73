"""The default search: quasi-Newton steps in a trust region, on samples that grow as noise takes over.

Each round estimates the gradient on fresh random numbers, and tries a step on the same ones. That shows
whether the step helps, and the curvature along it, with little noise. While the gradient is significant,
the samples stay small. After that they double, and the iterate is the average of the rounds' Newton
points, weighted by sample size. A gradient that differs significantly from the average gets more weight.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmp.estimators.optimization import secants
from gsmp.estimators.optimization.objective import Observation, Unusable
from gsmp.estimators.optimization.search import Algorithm, Search
from gsmp.estimators.statistics import jackknife

# Radii of the trust region, as shares of each parameter's size.
_FIRST_RADIUS, _MOST_RADIUS, _LEAST_RADIUS = 0.25, 2.0, 1e-7
_PROBE_RADIUS, _SHORT_RADIUS, _NOISE_RADIUS = 0.04, 0.08, 0.08
_SIGNIFICANCE = 4.0  # the sample grows once the Newton decrement is within this many times its noise
_GROWTH = 2.0
_FEWEST_DOUBLINGS = 4  # before convergence is believed: short runs are biased, and miss rare events
_FARTHEST = 1e15  # in sizes at the start
_MOST_ROUNDS = 400


@dataclass(frozen=True)
class Adaptive(Algorithm):
    def __call__(self, search: Search) -> str:
        return _Descent(search).run()


class _Descent:
    def __init__(self, search: Search) -> None:
        self.search, self.objective, self.region = search, search.objective, search.region
        self.sample_events = search.first_events
        self.here = search.begin(search.method, self.sample_events)
        self.radius, self.chosen_at = _FIRST_RADIUS, self.here.point
        self.first_sizes = self.region.sizes(self.here.point)
        self.curvature = secants.first_guess(self.here, self.radius * self.first_sizes)
        self.visited = [self.here.point]  # points that ran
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
            is_significant = self._average_in()
            if not self._advance(is_significant):
                return "no step from its last point runs and improves the objective"
            if np.any(np.abs(search.point - self.region.start) > _FARTHEST * self.first_sizes):
                return "the objective goes on improving without end; give every parameter both bounds"
            width_ratio, is_near = self._width_ratio()
            is_large = self.sample_events >= search.first_events * _GROWTH**_FEWEST_DOUBLINGS
            if width_ratio <= 1 and is_near and is_large and not self.is_measured:
                self._measure_curvature()
                search.point = self._newton_point()
                width_ratio, is_near = self._width_ratio()
            settled = settled + 1 if is_near else 0
            search.report(
                search.point, here.value, 1 / max(width_ratio, 1) ** 2 if is_near and is_large else 0
            )
            if width_ratio <= 1 and is_large and settled > 1 and self.is_measured:
                return ""
            if not self._resize(is_near or not is_significant):
                return search.out_of_events()
            if is_large and not self.has_chosen_again:
                self._choose_again()
            if not self._resample():
                return "the model stopped running at points where it had run"
        return f"it was still moving after {_MOST_ROUNDS} steps"

    def _resize(self, is_noisy: bool) -> bool:
        """Size the next round, unless what is left of the budget is too little to add anything."""
        here = self.here
        if self.sample_events < here.events / 4:  # the fewest replications or cycles are more than was asked
            self.sample_events = here.events
        affordable = (
            self.search.events_left / 1.5 * here.events / here.cost if here.cost else self.sample_events
        )
        self.sample_events = min(self.sample_events * (_GROWTH if is_noisy else 1.05), affordable)
        return self.sample_events >= here.events / 2

    def _average_in(self) -> bool:
        """Average the new gradient in, and say whether its Newton step is significant."""
        here = self.here
        target, free = self.region.step(here.point, here.slope, self.curvature)
        step, scatter = target - here.point, here.scatter(here.slopes)
        decrement, noise = step @ self.curvature @ step, np.sum((scatter @ free) ** 2)
        share = here.events / (self.pooled + here.events) if here.events else 1.0
        # With a heavy tail, a low estimate comes with a low variance, so earlier rounds set a floor.
        noise = max(noise, np.sum(self.covariance @ free * free) * (1 / share - 1) / 2)
        # If the average is right, the decrement is noise: allow its mean and two standard deviations.
        by_chance = noise / max(1 - share, 0.5) * (1 + 2 * np.sqrt(2 / max(free.shape[1], 1)))
        weight = max(share, 1 - by_chance / decrement) if decrement > 0 else share
        self.pooled = here.events / weight
        self.centre = self.centre + weight * (here.point - self.centre)
        self.slope = self.slope + weight * (here.slope - self.slope)
        self.covariance = (1 - weight) ** 2 * self.covariance + weight**2 * scatter.T @ scatter
        return decrement > _SIGNIFICANCE * noise

    def _newton_point(self) -> np.ndarray:
        """The Newton point of the average gradient, within the trust region."""
        point = self.here.point
        slope = self.slope + self.curvature @ (point - self.centre)
        # However flat the objective seems, one standard error must not move a parameter far.
        sizes = self.region.sizes(point)
        damping = np.diag(np.sqrt(np.diag(self.covariance)) / (_NOISE_RADIUS * sizes))
        return self.region.step(point, slope, self.curvature + damping, self.radius * sizes)[0]

    def _advance(self, is_significant: bool) -> bool:
        """Move the search's point, by a step that runs and helps on the present sample."""
        here, search, sizes = self.here, self.search, self.region.sizes(self.here.point)
        while self.radius > _LEAST_RADIUS:
            target = self._newton_point()
            length = np.abs((target - here.point) / sizes).max()
            if length < _LEAST_RADIUS or (length < _SHORT_RADIUS and not is_significant):
                if not self.is_measured and length >= _LEAST_RADIUS:
                    self._probe()
                self.radius = min(max(self.radius, 2 * length), _SHORT_RADIUS * 2)
                search.point = self._newton_point()
                return True
            if search.events_left <= 0:
                return True
            try:
                there = self.objective.observe(target, here.sample)
            except Unusable:
                self.radius = length / 3
                continue
            self.curvature = secants.updated(self.curvature, here, there)
            if _is_worse(here, there):
                self.radius = length / 2
                continue
            self.radius = min(max(self.radius, 2 * length), _MOST_RADIUS)
            self.is_measured &= bool(length < _SHORT_RADIUS)
            search.point = target
            return True
        return False

    def _probe(self) -> None:
        """A short step tells little of the curvature. Moving every parameter at random tells more."""
        point, count = self.here.point, len(self.here.point)
        move = _PROBE_RADIUS * self.region.sizes(point) * self.generator.choice([-1.0, 1.0], count)
        sample = self.objective.fresh(max(self.sample_events / 4, self.search.first_events))
        try:
            ends = [self.objective.observe(self.region.project(point + s * move), sample) for s in (-1, 1)]
        except Unusable:
            self.radius = min(self.radius, _PROBE_RADIUS / 2)  # instability is near
        else:
            self.curvature = secants.updated(self.curvature, *ends)

    def _width_ratio(self) -> tuple[float, bool]:
        """The largest half-width over the one wanted, and whether the last gradient agrees with the point."""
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
        if self.objective.doubts or (search.method == "auto" and moved.max() > _FIRST_RADIUS):
            self.objective.choose_again(search.point, search.method, self.sample_events)

    def _resample(self) -> bool:
        """Observe the search's point afresh. A longer run may show it to be unstable; then go back."""
        point = self.search.point
        while True:
            try:
                self.here = self.objective.observe(point, self.objective.fresh(self.sample_events))
            except Unusable:
                if not self.visited or self.search.events_left <= 0:
                    return False
                self.search.point = point = self.visited.pop()
                self.radius, self.pooled = self.radius / 4, 0.0
            else:
                self.visited.append(point)
                return True

    def _measure_curvature(self) -> None:
        """Secants may overrate the curvature across their path, which would pass for convergence."""
        self.is_measured, point = True, self.search.point
        free, sizes = self.region.step(point, self.here.slope, self.curvature)[1], self.region.sizes(point)
        if not (count := free.shape[1]):
            return
        events = min(self.sample_events, self.search.events_left / 4) / max(1, count / 2)
        sample, steps, changes = self.objective.fresh(max(events, self.search.first_events)), [], []
        try:
            middle = self.objective.observe(point, sample)
            for direction in free.T:
                step = direction * _PROBE_RADIUS / np.abs(direction / sizes).max()
                ends = [self.region.project(point + side * step) for side in (1, -1)]
                end = max(ends, key=lambda end: round(float(np.abs((end - point) / sizes).sum()), 9))
                steps.append(end - point)
                changes.append(self.objective.observe(end, sample).slope - middle.slope)
            self.curvature = secants.measured(self.curvature, np.array(steps).T, np.array(changes).T)
        except (Unusable, np.linalg.LinAlgError):
            pass  # constraints or instability leave no room, so the secant estimate stays


def _is_worse(here: Observation, there: Observation) -> bool:
    """By the values if they differ significantly; else by an overshoot in the slopes, which vary less."""
    step, rise = there.point - here.point, there.values - here.values
    if abs(rise[0]) > 3 * here.error(rise) + 1e-12 * abs(here.value):
        return bool(rise[0] > 0)
    return bool(there.slope @ step > 2 * abs(here.slope @ step))
