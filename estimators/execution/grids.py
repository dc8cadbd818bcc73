"""The bins of histograms, placed by a pilot on random numbers of its own.

They are fixed before the run, so a histogram is made of ordinary sums. A poor pilot gives wide bins, which
widen the interval. A value that the pilot meets again and again is an atom, and gets a narrow bin to itself.
"""

from __future__ import annotations

import contextlib
import heapq
import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gsmp.engine.memory.columns import Columns, Grid, Source
from gsmp.engine.native import loader
from gsmp.engine.paths.machine import Machine
from gsmp.engine.paths.program import Program
from gsmp.engine.paths.runner import Runner
from gsmp.engine.step import operations as op
from gsmp.engine.step.hooks import Hooks
from gsmp.errors import SimulationError
from gsmp.estimators.statistics.quantiles import WIDEST_WINDOW, log_odds
from gsmp.runs import Terminating
from gsmp.structure import Structure

PILOT_SEED = 2**98
_PILOT_STEPS, _STRIDE, _ENOUGH_VALUES = 40_000, 2_000, 5_000
_TAIL_REPLICATIONS, _FIRST_REPLICATIONS = 200, 32  # the first are those beyond the quantile
_EDGES, _MOST_ATOMS, _NEAR_KNOTS = 255, 40, 32
_ALL_ODDS, _NEAR_ODDS = np.linspace(-7, 7, 80), 0.8
_FARTHEST = 1e4  # the outermost edges, in spreads
_SAME, _ATOM = 1e-9, 1e-6  # in spreads. The difference of two late times is off by their rounding
_FEWEST_WHOLE = 20  # distinct values that, if all are whole, show a record to be so
# Both loops give the same bits, so wall time may choose between them.
_COMPILE_SECONDS = 0.6
_python_seconds: dict[int, float] = defaultdict(float)  # by code


def long_run_grids(structure: Structure) -> dict[Source | str, Grid]:
    """A grid for each record that a steady-state run takes a percentile of."""
    if isinstance(structure.run, Terminating) or not structure.ranked:
        return {}
    finite = Structure(structure.model, Terminating(1))  # whose path keeps the values
    program = Program(finite, Columns(finite), Hooks())
    began, machine = time.perf_counter(), _machine(program)
    machine.attempt(lambda: _follow(machine))
    _python_seconds[hash(program.machine.text)] += time.perf_counter() - began
    grids: dict[Source | str, Grid] = {}
    for source, ranking in program.columns.rankings.items():
        values = np.concatenate([row[len(row) // 8 :] for row in _recorded(machine, ranking.number)])
        grids[source] = wide_grid(values, [level / 100 for level in ranking.levels.values()])
    return grids


def quantile_grids(
    structure: Structure,
    columns: Columns,
    measures: Iterable[str],
    pilot: Callable[[int], np.ndarray] | None = None,
) -> dict[Source | str, Grid]:
    """A few bins around each of these quantiles. A `pilot` gives the values kept in so many replications."""
    assert isinstance(structure.run, Terminating)
    wanted = {name: columns.quantiles[name] for name in measures}
    enough = max(_TAIL_REPLICATIONS / (level * (1 - level)) for _, level in wanted.values())
    count = int(max(min(enough, structure.run.replications), 2 * _FIRST_REPLICATIONS))
    kept, grids = pilot(count) if pilot else _kept(structure, columns, count), dict[Source | str, Grid]()
    for name, (column, level) in wanted.items():
        sample = _Sample(kept[:, columns.kept.index(column)])
        knots = sample.at(log_odds(level) + 1.1 * WIDEST_WINDOW * np.linspace(-1, 1, 15))
        atoms = [atom for atom in sample.atoms if np.abs(knots - atom).min() <= sample.margin]
        grids[name] = sample.grid(sample.edges(knots, atoms), atoms)
    return grids


def _kept(structure: Structure, columns: Columns, count: int) -> np.ndarray:
    program, began = Program(structure, columns, Hooks()), time.perf_counter()
    first = Runner(_machine(program), on_simpy=False).units(0, _FIRST_REPLICATIONS)
    _python_seconds[hash(program.machine.text)] += (time.perf_counter() - began) * count / _FIRST_REPLICATIONS
    rest = Runner(_machine(program), on_simpy=False).units(_FIRST_REPLICATIONS, count - _FIRST_REPLICATIONS)
    return np.concatenate([first["kept"], rest["kept"]])


def _machine(program: Program) -> Machine:
    is_slow = _python_seconds[hash(program.machine.text)] > _COMPILE_SECONDS
    return Machine(program, PILOT_SEED, program.compiles and (is_slow or loader.is_ready(program.machine)))


def _follow(machine: Machine) -> None:
    """Take the pilot's steps. A fault ends them, and is for the run itself to report."""
    machine.reset(0)
    numbers = range(len(machine.program.columns.rankings))
    with contextlib.suppress(SimulationError):
        for machine.path.pause_at in range(_STRIDE, _PILOT_STEPS + 1, _STRIDE):
            if machine.operate(op.ADVANCE) != op.PAUSED:
                return
            if all(sum(map(len, _recorded(machine, number))) >= _ENOUGH_VALUES for number in numbers):
                return


def _recorded(machine: Machine, number: int) -> list[Sequence[float]]:
    """The values of one ranking so far, by period."""
    columns, first, reals = machine.program.columns, machine.layout.first_ranked, machine.buffers[0]
    headers = [
        machine.path.lists[first + k] for k in range(number, columns.list_count, len(columns.rankings))
    ]
    return [reals[header.start : header.start + header.length] for header in headers]


class _Sample:
    def __init__(self, values: np.ndarray) -> None:
        finite = values[np.isfinite(values)]
        self.values = np.sort(finite) if len(finite) else np.zeros(1)
        least, low, self.middle, high, most = np.quantile(self.values, [0, 0.1, 0.5, 0.9, 1]).tolist()
        size = max(abs(least), abs(most))
        self.spread = next(x for x in (high - low, most - least, size, 1.0) if x > _SAME * size)
        self.margin = _ATOM * self.spread + 1e-12 * abs(self.middle)
        groups = np.split(self.values, np.flatnonzero(np.diff(self.values) > _SAME * self.spread) + 1)
        self.atoms: list[float] = []
        for value in (float(group[len(group) // 2]) for group in groups if len(group) > 2):
            if not self.atoms or value - self.atoms[-1] > 3 * self.margin:
                self.atoms.append(self._tidied(value))

    def at(self, odds: np.ndarray) -> np.ndarray:
        """The quantiles at these log-odds."""
        return np.quantile(self.values, 1 / (1 + np.exp(-odds)), method="inverted_cdf")

    def edges(self, knots: Iterable[float], atoms: Sequence[float]) -> list[float]:
        """Those on either side of each atom, and one just below each knot, so that no value lies on it."""
        apart = {x - self.margin for x in knots if all(abs(x - atom) > 3 * self.margin for atom in atoms)}
        return sorted(apart.union(atom + side * self.margin for atom in atoms for side in (-1, 1)))

    def grid(self, edges: Sequence[float], atoms: Sequence[float]) -> Grid:
        return Grid(edges, dict(zip(np.searchsorted(edges, atoms).tolist(), atoms, strict=True)))

    def _tidied(self, atom: float) -> float:
        """The round number that it differs from only by rounding, if there is one."""
        short = round(atom, 8 - math.floor(math.log10(self.spread))) + 0.0
        return short if abs(short - atom) <= 1e-11 * self.spread else atom


def wide_grid(values: np.ndarray, levels: Sequence[float]) -> Grid:
    """_EDGES edges, which are closest near these levels and reach far beyond the pilot's values."""
    sample, odds = _Sample(values), log_odds(np.array(levels))
    near = np.linspace(-_NEAR_ODDS, _NEAR_ODDS, _NEAR_KNOTS // len(levels))
    reach = _FARTHEST * sample.spread
    lowest = 0.0 if sample.values[0] >= 0 else sample.values[0] - reach
    knots = [
        *sample.at(_ALL_ODDS),
        *sample.at(np.add.outer(odds, near).ravel()),
        lowest,
        sample.values[-1] + reach,
    ]
    targets = sample.at(odds)
    atoms = sorted(sorted(sample.atoms, key=lambda atom: np.abs(targets - atom).min())[:_MOST_ATOMS])
    distinct = np.unique(sample.values)
    if len(distinct) < _FEWEST_WHOLE or (distinct % 1).any() or np.abs(distinct).max() > 2**36:
        return sample.grid(_filled(sample.edges(knots, atoms), sample, is_whole=False), atoms)
    halves = {math.floor(x) - 0.5 for x in knots}.union(atom + side for atom in atoms for side in (-0.5, 0.5))
    edges = _filled(sorted(halves), sample, is_whole=True)
    units = {k: low + 0.5 for k, (low, high) in enumerate(itertools.pairwise(edges), 1) if high - low == 1}
    return Grid(edges, units, is_whole=True)


def _filled(edges: list[float], sample: _Sample, is_whole: bool) -> list[float]:
    """Halve the widest bins until there are _EDGES edges. Far from the middle, a width counts as a ratio."""

    def gap(low: float, high: float) -> tuple[float, float, float, float]:
        first, last = (math.asinh((x - sample.middle) / sample.spread) for x in (low, high))
        middle = sample.middle + sample.spread * math.sinh((first + last) / 2)
        middle = max(math.floor(middle - 0.5) + 0.5, low + 1) if is_whole else middle
        return (first - last if low < middle < high else 0.0), low, middle, high

    gaps, found = sorted(itertools.starmap(gap, itertools.pairwise(edges))), list(edges)
    while len(found) < _EDGES:
        _, low, middle, high = heapq.heappop(gaps)
        found.append(middle)
        heapq.heappush(gaps, gap(low, middle))
        heapq.heappush(gaps, gap(middle, high))
    return sorted(found)
