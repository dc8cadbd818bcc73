"""L'Ecuyer and Perron (1990), Tables 1 to 3: IPA against finite differences on common random numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import gsmp
from gsmp.cli.papers.figures import (
    WORKERS,
    Effort,
    Row,
    Section,
    derivative,
    exponent,
    slope_row,
    variance_row,
    variance_share,
)
from gsmp.cli.papers.first_customers import FIRST_TEN, mean_sojourn, share_above

_RACE = """
[parameters]
theta = 1.0

[constants]
theta0 = 1.0

[events.race]
clock = "deterministic(1)"
do = '''
unit = exponential(mean=1)
x1 = theta * unit
x2 = exponential(mean=1)
won = theta0 * unit < x2
left = won + (1 - won) * (1 - (1 - exp(-x1)) / (1 - exp(-theta0 * unit)))
right = won * exp(theta0 * unit - x1)
record('plain', x1 < x2)
record('s1', exp(-x1))
record('s2', 1 - exp(-x2 / theta))
record('s3l', left)
record('s3r', right)
record('s3', left if theta <= theta0 else right)
'''

[measures]
plain = "total('plain')"
S1 = "total('s1')"
S2 = "total('s2')"
S3 = "total('s3')"
S3L = "total('s3l')"
S3R = "total('s3r')"

[run]
horizon = 1.5
"""

# Lindley's recursion, a customer to a step. S3's two cases are written with max, as they meet at the limit.
_LATE = """
[parameters]
theta = 0.5

[constants]
limit = 2.0

[state]
x = 0.0  # the last customer's time in the system

[events.customer]
clock = "deterministic(1)"
do = '''
service = exponential(mean=theta)
wait = max(0, x - exponential(mean=1))
below = theta * exp(-max(limit - x, 0) / theta)
above = 1 - exp(-max(x - limit, 0))
record('plain', wait + service > limit)
record('s1', 1 if service > limit else 1 - exp(-max(0, x + service - limit)))
record('s2', exp(-max(0, limit - wait) / theta))
record('s3', (exp(-x - limit / theta) + below + above) / (theta + 1))
x = wait + service
'''

[measures]
plain = "total('plain') / 20"
S1 = "total('s1') / 20"
S2 = "total('s2') / 20"
S3 = "total('s3') / 20"

[run]
horizon = 20.5
"""


@dataclass(frozen=True)
class _Line:
    """A line of a table: IPA, or a difference with the step n ** -power, and its cells from n = 100 up."""

    kind: str
    power: str
    measure: str
    published: Sequence[float]
    rate: float | None = -1 / 2  # of the root mean square error, as the paper has it
    variance: float | None = None
    is_sound: bool = True  # false where the step is so short that rounding or a single jump decides
    is_one_jump: bool = False  # each difference is 0 or 1 / (2 c) in size, so its mean gives its variance

    @property
    def label(self) -> str:
        smoothing = f"-{self.measure}" if self.measure.startswith("S") else ""
        step = f", c = n^-{self.power}" if self.power else ""
        return f"{self.kind}{smoothing}{step}"

    def step(self, n: int) -> float:
        return n ** -float(Fraction(self.power))

    def method(self, n: int) -> gsmp.IPA | gsmp.FiniteDifference:
        if self.kind == "IPA":
            return gsmp.IPA()
        return gsmp.FiniteDifference(step=self.step(n), central=self.kind == "central")

    def expected(self, mean: Callable[[float], float], theta: float, n: int) -> float:
        if self.kind == "IPA":
            return derivative(mean, theta)
        high, low = theta + self.step(n), theta - self.step(n) * (self.kind == "central")
        return (mean(high) - mean(low)) / (high - low)


_TABLE_1 = (
    _Line("IPA", "", "sojourn", (3.09e-2, 3.53e-3, 3.54e-4, 3.53e-5, 3.55e-6), variance=3.55115),
    _Line("forward", "1/4", "sojourn", (4.60e-2, 4.07e-3, 4.00e-4, 3.77e-5, 3.69e-6), -1 / 4),
    _Line("forward", "1/2", "sojourn", (3.58e-2, 3.61e-3, 3.58e-4, 3.54e-5, 3.56e-6)),
    _Line("forward", "1", "sojourn", (3.11e-2, 3.53e-3, 3.54e-4, 3.53e-5, 3.55e-6)),
    _Line("forward", "2", "sojourn", (3.09e-2, 3.53e-3, 3.54e-4, 3.53e-5, 3.55e-6), is_sound=False),
    _Line("forward", "3", "sojourn", (3.09e-2, 3.53e-3, 3.54e-4, 3.44e-5, 6.18e-3), is_sound=False),
    _Line("central", "1/4", "sojourn", (2.62e-2, 3.05e-3, 3.37e-4, 3.42e-5, 3.50e-6)),
    _Line("central", "1/2", "sojourn", (3.08e-2, 3.41e-3, 3.53e-4, 3.52e-5, 3.55e-6)),
    _Line("central", "1", "sojourn", (3.10e-2, 3.53e-3, 3.54e-4, 3.53e-5, 3.55e-6)),
    _Line("central", "2", "sojourn", (3.09e-2, 3.53e-3, 3.54e-4, 3.53e-5, 3.55e-6), is_sound=False),
    _Line("central", "3", "sojourn", (3.09e-2, 3.53e-3, 3.54e-4, 3.67e-5, 8.13e-3), is_sound=False),
)
_PLAIN = (5.273e-3, 1.277e-3, 2.840e-4, 5.918e-5, 1.238e-5, 2.680e-6)
_S1 = (1.091e-4, 1.165e-5, 1.174e-6, 1.152e-7, 1.157e-8, 1.158e-9)
_S2 = (1.157e-4, 1.220e-5, 1.157e-6, 1.162e-7, 1.157e-8, 1.157e-9)
_TABLE_2 = (
    _Line("central", "1/5", "plain", (), None, is_one_jump=True),  # the step that does have the rate -2/5
    _Line("central", "1/3", "plain", _PLAIN, -2 / 5, is_one_jump=True),
    _Line("central", "1", "plain", (6.25e-4, 6.25e-5, 0.25, 6.25e-7, 6.25e-8, 0.25), is_sound=False),
    _Line("central", "1", "S1", _S1),
    _Line("central", "1", "S2", _S2),
    _Line("central", "1", "S3", (4.190e-4, 3.593e-5, 3.839e-6, 3.886e-7, 3.816e-8, 3.860e-9)),
    _Line("IPA", "", "S1", _S1, variance=5 / 432),
    _Line("IPA", "", "S2", _S2, variance=5 / 432),
    _Line("IPA", "", "S3L", (9.093e-4, 9.397e-5, 9.093e-6, 9.129e-7, 9.146e-8, 9.161e-9), variance=0.091614),
    _Line("IPA", "", "S3R", (2.187e-3, 1.758e-4, 1.855e-5, 1.900e-6, 1.857e-7, 1.878e-8), variance=3 / 16),
)
_TABLE_3 = (
    _Line("central", "1/3", "plain", (3.409e-3, 5.899e-4, 1.039e-4, 1.623e-5, 2.786e-6), None),
    _Line("central", "1", "plain", (1.542e-2, 2.470e-2, 1.994e-2, 2.811e-2, 2.250e-2), is_sound=False),
    _Line("central", "1", "S1", (6.409e-3, 2.793e-3, 1.241e-3, 3.169e-3, 1.238e-3), is_sound=False),
    _Line("central", "1", "S2", (5.233e-3, 6.404e-4, 7.610e-5, 7.172e-6, 7.326e-7)),
    _Line("central", "1", "S3", (2.842e-3, 3.447e-4, 4.238e-5, 4.012e-6, 4.073e-7)),
    _Line("IPA", "", "S2", (5.329e-3, 6.369e-4, 7.625e-5, 7.173e-6, 7.326e-7)),
    _Line("IPA", "", "S3", (2.772e-3, 3.447e-4, 4.238e-5, 4.012e-6, 4.073e-7)),
)


def sections(effort: Effort) -> Iterator[Section]:
    yield from _table(effort, "Table 1, the first 10 customers", FIRST_TEN, mean_sojourn, _TABLE_1)
    yield from _table(effort, "Table 2, a race", _RACE, lambda theta: 1 / (1 + theta), _TABLE_2)
    yield from _table(effort, "Table 3, the share who stay longer than 2", _LATE, share_above, _TABLE_3)


def _table(
    effort: Effort, title: str, text: str, mean: Callable[[float], float], lines: Sequence[_Line]
) -> Iterator[Section]:
    model = gsmp.loads(text)
    theta, run = model.parameters["theta"], model.run or gsmp.Terminating()
    assert isinstance(run, gsmp.Terminating)
    truth, sound = derivative(mean, theta), [line for line in lines if line.is_sound]
    sizes = [10**k for k in range(2, 2 + effort.pick(len(lines[-1].published), 3))]

    @cache
    def result(kind: str, power: str, n: int, repeat: int) -> gsmp.Result:
        sharing = [line for line in lines if (line.kind, line.power) == (kind, power)]
        return gsmp.estimate(
            model,
            replace(run, replications=n),
            method=sharing[0].method(n),
            of=[line.measure for line in sharing],
            seed=effort.seed_for(title, n, repeat),  # the lines share their random numbers, as in the paper
            engine="compiled",
            workers=WORKERS,
        )

    def found(line: _Line, n: int) -> gsmp.Derivative:
        return result(line.kind, line.power, n, 0)[line.measure].gradient["theta"]

    def cell(line: _Line, k: int, n: int) -> Row:
        published = line.published[k] if line.published else None
        if line.power and theta + line.step(n) == theta:
            return Row(
                line.label, None, published=published, note="step lost in rounding", column=f"n = 10^{k + 2}"
            )
        error = found(line, n).stderr ** 2 + (found(line, n).value - truth) ** 2 / n
        return Row(line.label, error, published=published, column=f"n = 10^{k + 2}")

    def rate(line: _Line) -> Row:
        fitted = sizes[1:]
        variances = [found(line, n).stderr ** 2 for n in fitted]
        errors = [
            v + (line.expected(mean, theta, n) - truth) ** 2 for v, n in zip(variances, fitted, strict=True)
        ]
        shares = [
            v / error * variance_share(result(line.kind, line.power, n, 0))
            for n, v, error in zip(fitted, variances, errors, strict=True)
        ]
        power, stderr = exponent(fitted, errors, shares)
        exact = -1 / 2 if line.kind == "IPA" else None
        if line.is_one_jump:
            means = {n: line.expected(mean, theta, n) for n in fitted}
            errors = [(abs(m) / (2 * line.step(n)) - m * m) / n + (m - truth) ** 2 for n, m in means.items()]
            exact = exponent(fitted, errors)[0] / 2
        return Row(line.label, power / 2, stderr / 2, exact, line.rate)

    last = sizes[-1]
    yield Section(
        f"{title}: (variance + bias^2) / n, ours and (published)",
        [cell(line, k, n) for line in effort.pick(lines, sound) for k, n in enumerate(sizes)],
    )
    yield Section(
        f"{title}: the estimates at n = {last:,}",
        [slope_row(line.label, found(line, last), line.expected(mean, theta, last)) for line in sound],
        f"The derivative is {truth:.8g}. The exact figure of a difference includes its bias.",
    )
    size, repeats = 65_536, range(1, 1 + effort.pick(16, 1))
    yield Section(
        f"{title}: the variance of one replication",
        [
            variance_row(
                line.label,
                [result(line.kind, line.power, size, repeat) for repeat in repeats],
                line.measure,
                size,
                line.variance,
                line.published[-1] * 10 ** (len(line.published) + 1),
            )
            for line in lines
            if line.kind == "IPA"
        ],
    )
    yield Section(
        f"{title}: the power of n that fits the root mean square error",
        [rate(line) for line in sound],
        f"Fitted from n = 1,000 to {last:,}, with the exact bias. The published rates are limits.",
    )
