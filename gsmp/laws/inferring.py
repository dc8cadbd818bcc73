"""All that the engine asks of a law, worked out from a user's quantile function."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from gsmp.errors import ModelError

Values = tuple[float, ...]
LOWEST, HIGHEST = 2.0**-53, 1 - 2.0**-53  # the engine's uniforms stay within these
_CACHE_SIZE = 256  # arguments that depend on state may take new values for ever


@dataclass(eq=False)
class Inferred:
    """The functions of a `Family`. Each takes the values of the arguments last, padded or not."""

    name: str
    arguments: tuple[str, ...]
    given: dict[str, Callable[..., float]]  # "quantile", and any of "cdf", "density", "accepts"
    discrete: bool
    _ends: dict[Values, tuple[float, float]] = field(default_factory=dict)
    _steps: dict[tuple[int, Values], float] = field(default_factory=dict)

    def show(self, values: Values) -> str:
        pairs = zip(self.arguments, values, strict=False)
        return f"`{self.name}({', '.join(f'{name}={value:g}' for name, value in pairs)})`"

    def accepts(self, *values: float) -> bool:
        if not all(map(math.isfinite, values)):
            return False
        return "accepts" not in self.given or bool(self._call("accepts", (), values))

    def quantile(self, u: float, *values: float) -> float:
        if u in (0.0, 1.0):
            return self.ends(values)[int(u)]
        x = self._call("quantile", (u,), values)
        if self.discrete and not x.is_integer():
            raise ModelError(f"{self.show(values)} is discrete, so it must give whole numbers, but gave {x}")
        return x

    def ends(self, values: Values) -> tuple[float, float]:
        """The ends of the support: infinite where the quantile function has no value at 0 or 1."""
        if values not in self._ends:
            import numpy as np

            if len(self._ends) > _CACHE_SIZE:
                self._ends.clear()
            with np.errstate(all="ignore"):
                low, high = (or_nan(self._call, "quantile", (u,), values) for u in (0.0, 1.0))
            self._ends[values] = (
                -math.inf if math.isnan(low) else low,
                math.inf if math.isnan(high) else high,
            )
        return self._ends[values]

    def cdf(self, x: float, *values: float) -> float:
        if self._is_below(x, values) or x >= self.ends(values)[1]:
            return float(x >= self.ends(values)[1])
        if "cdf" not in self.given:
            return self.invert(x, values)
        if x == self.ends(values)[0] and not self.discrete:
            return 0.0
        return min(1.0, max(0.0, self._call("cdf", (math.floor(x) if self.discrete else x,), values)))

    def survival(self, x: float, *values: float) -> float:
        return 1.0 - self.cdf(x, *values)

    def density(self, x: float, *values: float) -> float:
        low, high = self.ends(values)
        if self._is_below(x, values) or x > high or x == math.inf or (self.discrete and x != math.floor(x)):
            return 0.0
        if "density" not in self.given:
            return self.implied_density(x, values)
        if self.discrete:
            return self._call("density", (int(x),), values)
        if x in (low, high):  # many a formula has only a limit there
            at_end = or_nan(self._call, "density", (x,), values)
            return self.implied_density(x, values) if math.isnan(at_end) else at_end
        return self._call("density", (x,), values)

    def hazard(self, x: float, *values: float) -> float:
        reached = self.survival(x - 1 if self.discrete else x, *values)
        return self.density(x, *values) / reached if reached > 0 else 0.0

    def slope(self, k: int, x: float, *values: float) -> float:
        if self.discrete:
            return 0.0
        u = min(HIGHEST, max(LOWEST, self.cdf(x, *values)))
        return self._derivative(self.quantile, u, k, values)

    def score(self, k: int, x: float, *values: float) -> float:
        return self._derivative(self._log_density, x, k, values) if self.density(x, *values) > 0 else 0.0

    def cdf_slope(self, k: int, x: float, *values: float) -> float:
        if self.discrete:
            return self._derivative(self.cdf, x, k, values)
        density = self.density(x, *values)
        slope = self.slope(k, x, *values) if density else 0.0
        return -density * slope if slope else 0.0  # the density may be infinite

    def on_edge(self, k: int, *values: float) -> bool:
        """Whether argument k is at an end of its range, or a move in it gives mass to a new whole number."""
        step = self.step(k, values)
        middle = self.quantile(0.5, *values)
        if any(math.isnan(self._moved(self.cdf, middle, k, values, by)) for by in (step, -step)):
            return True
        beyond = (self.quantile(LOWEST, *values) - 1, self.quantile(HIGHEST, *values) + 1)
        return self.discrete and any(
            self._moved(self.density, x, k, values, by) > 1e-12 for x in beyond for by in (step, -step)
        )

    def invert(self, x: float, values: Values) -> float:
        """The cdf by the quantile function alone."""
        if x < self.quantile(LOWEST, *values) or x >= self.quantile(HIGHEST, *values):
            return float(x >= self.quantile(HIGHEST, *values))
        if self.discrete:
            low, high = LOWEST, HIGHEST
            while low < (middle := (low + high) / 2) < high:
                low, high = (middle, high) if self.quantile(middle, *values) <= x else (low, middle)
            return low
        from scipy.optimize import brentq

        def excess(logit: float) -> float:
            return math.atan((self.quantile(_level(logit), *values) - x) / (abs(x) or 1.0))

        # In the logit both tails are resolved as finely as the middle.
        return _level(brentq(excess, -38.0, 38.0, xtol=1e-15, maxiter=500, disp=False))

    def implied_density(self, x: float, values: Values) -> float:
        """The density by the cdf and the quantile function."""
        u = self.cdf(x, *values)
        if self.discrete:
            return u - self.cdf(x - 1, *values)
        if u == 1.0 and x > self.quantile(HIGHEST, *values):
            return 0.0
        u = min(1 - 1e-12, max(1e-12, u))
        step = 3e-4 * min(u, 1 - u)
        while True:  # near an end of the support that is not 0, a short step is lost in rounding
            low, high = max(u - step, LOWEST), min(u + step, HIGHEST)
            rise = self.quantile(high, *values) - self.quantile(low, *values)
            if rise > 1e-8 * abs(x) or step > 1e-3:
                return (high - low) / rise if rise > 0 else math.inf
            step *= 4

    def step(self, k: int, values: Values) -> float:
        """A change in argument k that moves the cdf by about 1e-5, whatever the argument's units."""
        if (k, values) not in self._steps:
            if len(self._steps) > _CACHE_SIZE:
                self._steps.clear()
            points = [self.quantile(u, *values) for u in (0.1, 0.5, 0.9)]
            levels = [self.cdf(x, *values) for x in points]
            step, longest = 1e-5 * (abs(values[k]) or 1.0), 1e-4 * max(abs(values[k]), 1.0)
            for _ in range(5):
                moves = [
                    abs(self._moved(self.cdf, x, k, values, side * step) - u)
                    for x, u in zip(points, levels, strict=True)
                    for side in (1, -1)
                ]
                move = max((move for move in moves if not math.isnan(move)), default=1.0)
                if 1e-6 < move < 1e-4 or (step == longest and move < 1e-4):
                    break
                step = min(longest, step * 1e-5 / max(move, 1e-12))
            self._steps[k, values] = max(step, 4 * math.ulp(values[k]))
        return self._steps[k, values]

    def _derivative(self, function: Callable[..., float], at: float, k: int, values: Values) -> float:
        """A central difference, or a one-sided one where the law ends on the other side."""
        step = (values[k] + self.step(k, values)) - values[k]
        up, down = (self._moved(function, at, k, values, side * step) for side in (1, -1))
        if math.isfinite(up - down):
            return (up - down) / (2 * step)
        near, step = (up, step) if math.isfinite(up) else (down, -step)
        slope = (near - function(at, *values)) / step
        if not math.isfinite(slope):
            raise ModelError(f"{self.show(values)} has no derivative in {self.arguments[k]} at {at:g}")
        return slope

    def _moved(self, function: Callable[..., float], at: float, k: int, values: Values, by: float) -> float:
        moved = (*values[:k], values[k] + by, *values[k + 1 :])
        return or_nan(function, at, *moved) if self.accepts(*moved) else math.nan

    def _log_density(self, x: float, *values: float) -> float:
        density = self.density(x, *values)
        return math.log(density) if density > 0 else -math.inf

    def _is_below(self, x: float, values: Values) -> bool:
        """Whether x is below the support, where users' formulas seldom hold."""
        low = self.ends(values)[0]
        return x < (low if low > -math.inf else self.quantile(LOWEST, *values))

    def _call(self, role: str, first: Values, values: Values) -> float:
        named = dict(zip(self.arguments, values, strict=False))
        try:
            if math.isnan(result := float(self.given[role](*first, **named))):
                raise ValueError("the result is NaN")
        except (ArithmeticError, TypeError, ValueError) as error:
            at = f" at {first[0]!r}" if first else ""
            raise ModelError(f"the {role} function of {self.show(values)} failed{at}: {error}") from error
        return result


def _level(logit: float) -> float:
    tail = max(LOWEST, 1 / (1 + math.exp(abs(logit))))
    return 1 - tail if logit > 0 else tail


def or_nan(function: Callable[..., float], *arguments: object) -> float:
    """`function(*arguments)`, or NaN where the user's function fails."""
    try:
        return function(*arguments)
    except ModelError:
        return math.nan
