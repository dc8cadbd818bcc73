"""A network's stations as the user wrote them, read and checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from gsmp.arguments import whole
from gsmp.errors import ModelError, unknown
from gsmp.expressions import Constant, Expr, Number, as_expr, fold, law_expressions, walk
from gsmp.laws import Deterministic
from gsmp.laws.base import Blend, Law, Resample, Simple, components
from gsmp.laws.custom import as_law
from gsmp.laws.formula import certain_parts, is_random, laws_within
from gsmp.laws.poisson_process import PoissonProcess
from gsmp.model import Model, at
from gsmp.models.queueing.stations import EXIT, PRESENT, Network, Station, balking_at
from gsmp.parsing import parse_expression, parse_law
from gsmp.parsing.names import settled
from gsmp.scheduled import check_use, is_scheduled, largest, schedules_in, values_of
from gsmp.static import differentiate, evaluate, is_static
from gsmp.structure import PROBABILITY_SLACK, check_arguments, probability_fault

KEYS = (
    *("service", "arrivals", "servers", "capacity", "population", "routing", "when_full", "discipline"),
    *("policy", "becomes", "patience", "failure", "repair", "fails_idle", "wait_limit", "max_jobs"),
    *("off_shift", "batch", "balking"),
)
OPTIONS = ("classes", "wait_limit")
DISCIPLINES = ("fifo", "priority", "preemptive", "ps")
_INFINITE = ("inf", "infinite", math.inf)
Item = TypeVar("Item")


def read_network(model: Model, written: Mapping[str, Any], options: Mapping[str, Any]) -> Network:
    with at("network"):
        _check_keys(options, OPTIONS)
        reader = _Reader(model, _classes(options.get("classes")))
    if not written:
        raise ModelError("a network needs at least one station")
    stations, numbers = [], {name: number for number, name in enumerate(written)}
    for name, table in written.items():
        with at(f"station {name!r}"):
            if not isinstance(table, Mapping):
                raise ModelError(f"expected keys such as service and routing, got {table!r}")
            _check_keys(table, KEYS)
            stations.append(reader.station(name, {"wait_limit": options.get("wait_limit"), **table}))
    network = Network(stations, reader.classes)
    if not network.sources and not any(sum(station.population) for station in stations):
        raise ModelError("no job ever comes: give some station `arrivals` or a `population`")
    for station, table in zip(stations, written.values(), strict=True):
        with at(f"station {station.name!r}: routing"):
            station.routes = reader.routes(
                station, table.get("routing", {}), numbers, is_closed=not network.sources
            )
    network.visited = network.reachable(
        network.origins, lambda station, k: (to for to, _ in station.routes[k])
    )
    _check_served(network)
    return network


class _Reader:
    def __init__(self, model: Model, classes: list[str]) -> None:
        self.model, self.classes = model, classes

    def station(self, name: str, table: Mapping[str, Any]) -> Station:
        def read(key: str, how: Callable[[Any], Item], default: Any = None) -> Item:
            with at(key):
                return default if table.get(key) is None else how(table[key])

        def each(
            key: str, how: Callable[[Any], Item], default: Any = None, shared: bool = True
        ) -> list[Item]:
            found = read(key, lambda value: self._by_class(value, how, shared), [None] * len(self.classes))
            return [default if item is None else item for item in found]

        if table.get("service") is None:
            raise ModelError('needs a `service` law, such as "exponential(mean=1)"')
        servers, shifts = read("servers", self._servers, (1, None))
        when_full = read("when_full", lambda value: _one_of(value, ("lose", "block", "displace")))
        discipline = read("discipline", lambda value: _one_of(value, DISCIPLINES), "fifo")
        off_shift = read("off_shift", lambda value: _off_shift(value, shifts, discipline))
        station = Station(
            name,
            service=each("service", self._law),
            arrivals=each("arrivals", self._arrivals, shared=False),
            population=each("population", lambda value: int(self._count(value, least=0)), 0, shared=False),
            becomes=[_with_rest(row, k) for k, row in enumerate(each("becomes", self._becomes, []))],
            patience=each("patience", self._law),
            servers=servers,
            capacity=read("capacity", lambda value: self._count(value, may_be_infinite=True), math.inf),
            blocks=when_full == "block",
            discipline=discipline,
            joins_shortest=read("policy", lambda value: _one_of(value, ("random", "shortest"))) == "shortest",
            failure=read("failure", self._law),
            repair=read("repair", self._law),
            fails_idle=read("fails_idle", _flag, False),
            wait_limit=read("wait_limit", self._limit),
            max_jobs=read("max_jobs", lambda value: int(self._count(value))),
            shifts=shifts,
            pauses=shifts is not None
            and discipline != "ps"
            and (off_shift == "pause" or discipline == "preemptive"),
            batch=each("batch", self._batch),
            balking=each("balking", self._balking),
            displaces=when_full == "displace",
        )
        _check_station(station, len(self.classes))
        return station

    def routes(
        self, station: Station, written: Any, numbers: dict[str, int], is_closed: bool
    ) -> list[list[tuple[int, Expr]]]:
        if not isinstance(written, Mapping):
            raise ModelError(
                f"expected a probability for each next station, such as {{ two = 0.5 }}, got {written!r}"
            )
        rows: list[list[tuple[int, Expr]]] = [[] for _ in self.classes]
        for target, value in ((str(target), value) for target, value in written.items()):
            if target not in numbers:
                raise ModelError(unknown("station", target, numbers))
            with at(target):
                for row, p in zip(rows, self._by_class(value, self._static, shared=True), strict=True):
                    if p is not None and not (isinstance(p, Number) and p.value == 0):
                        row.append((numbers[target], p))
        station.written = rows
        return [
            self._completed(row, is_closed and bool(law))
            for row, law in zip(rows, station.service, strict=True)
        ]

    def _completed(self, row: list[tuple[int, Expr]], is_closed: bool) -> list[tuple[int, Expr]]:
        """The row with its exit, summing to 1 for all values of the parameters."""
        total = fold("+", [p for _, p in row] or [0])
        check_row(row, self.model, is_closed)
        value, slopes = differentiate(total, self.model)
        may_change = any(slopes.values()) or any(isinstance(part, Constant) for part in walk(total))
        is_whole = value >= 1 - PROBABILITY_SLACK
        if not is_whole or (may_change and not is_closed):
            return [*row, (EXIT, 1 - total)]
        return [(target, p / total) for target, p in row] if len(row) > 1 else [(row[0][0], Number(1.0))]

    def _by_class(self, value: Any, how: Callable[[Any], Item], shared: bool) -> list[Item | None]:
        if not isinstance(value, Mapping):
            if not shared and len(self.classes) > 1:
                raise ModelError(
                    f"with several classes, give it by class, such as {{ {self.classes[0]} = ... }}"
                )
            return [how(value)] * len(self.classes)
        found = {self._class(name): item for name, item in value.items()}
        return [how(found[k]) if k in found else None for k in range(len(self.classes))]

    def _class(self, name: Any) -> int:
        if self.classes == [""]:
            raise ModelError(f"{name!r} would be a class, but the network has no `classes`")
        if name not in self.classes:
            raise ModelError(unknown("class", name, self.classes))
        return self.classes.index(name)

    def _becomes(self, value: Any) -> list[tuple[int, Expr]]:
        if isinstance(value, int | float):
            raise ModelError("give the probabilities for each class, such as { a = { a = 0.5, b = 0.5 } }")
        if not isinstance(value, Mapping):
            return [(self._class(value), Number(1.0))]
        row = [(self._class(name), self._static(p)) for name, p in value.items()]
        check_row(row, self.model, is_closed=False)
        return [(kind, p) for kind, p in row if not (isinstance(p, Number) and p.value == 0)]

    def _servers(self, value: Any) -> tuple[float, Expr | None]:
        """The most servers, and their schedule if they have one."""
        is_text = isinstance(value, str) and value not in _INFINITE
        expr = parse_expression(value, self.model) if is_text else value
        if not (isinstance(expr, Expr) and schedules_in(expr, self.model)):
            return self._count(value, may_be_infinite=True), None
        check_use(expr, self.model, "count")
        return self._count(largest(expr, self.model)), expr

    def _batch(self, value: Any) -> Law:
        if isinstance(value, int | float | Expr) or (isinstance(value, str) and "(" not in value):
            return Deterministic(int(self._count(value)))
        law = self._law(value)
        if is_random(*law_expressions(law)):
            raise ModelError(f"`{law}` must be a plain law of whole numbers, with no other law in it")
        for part in components(law):
            if isinstance(part, Resample):
                sizes = list(part.values)
            elif isinstance(part, Simple) and part.family.kind != "continuous":
                sizes = (
                    [settled(part.arguments[0], self.model, "a count")] if part.family.kind == "fixed" else []
                )
            elif isinstance(part, Blend):
                continue
            else:
                raise ModelError(
                    f"`{part}` is not a law of whole numbers, such as poisson, geometric or empirical"
                )
            for each in sizes:
                whole("a batch's size", each, 0)
        return law

    def _balking(self, value: Any) -> Expr:
        if isinstance(value, str):
            scope = self.model.with_values()
            if PRESENT in (*scope.parameters, *scope.constants, *scope.tables, *scope.initial):
                raise ModelError("`present` means the jobs at the station here; rename the model's own")
            scope.state(PRESENT)
            value = parse_expression(value, scope)
        chance = as_expr(value)
        if not is_scheduled(first := balking_at(chance, Number(0)), self.model):
            raise ModelError(
                f"`{chance}` must be an expression in `present`, schedules, parameters and constants"
            )
        for held, _ in values_of(first, self.model):
            if not 0 <= (p := evaluate(held, self.model)) <= 1:
                raise ModelError(f'must be a probability, or a test such as "present >= 5", but is {p:g}')
        return chance

    def _arrivals(self, value: Any) -> Law:
        law = parse_law(value, self.model) if isinstance(value, str) else value
        if not isinstance(law, PoissonProcess):
            return self._law(law)
        check_use(law.rate, self.model, "rate")
        return law

    def _law(self, value: Any) -> Law:
        if isinstance(value, int | float):
            raise ModelError(
                f'expected a law, such as "exponential(mean={value})" or "deterministic({value})"'
            )
        law = parse_law(value, self.model) if isinstance(value, str) else as_law(value)
        if any(isinstance(part, PoissonProcess) for part in laws_within(law)):
            raise ModelError("poisson_process can only be the whole of a station's `arrivals`")
        for part in certain_parts(*law_expressions(law)):
            self._static(part)
        for each in laws_within(law):
            if isinstance(each, Simple) and not is_random(*each.arguments):
                check_arguments(each, [float(evaluate(argument, self.model)) for argument in each.arguments])
        return law

    def _static(self, value: Any) -> Expr:
        expr = parse_expression(value, self.model) if isinstance(value, str) else as_expr(value)
        if not is_static(expr):
            raise ModelError(f"`{expr}` must be a number, or an expression in parameters and constants")
        try:
            evaluate(expr, self.model)
        except KeyError as error:
            raise ModelError(unknown("parameter", error.args[0], self.model.parameters)) from None
        return expr

    def _limit(self, value: Any) -> Expr:
        if not evaluate(limit := self._static(value), self.model) >= 0:
            raise ModelError(f"must be at least 0, got {value!r}")
        return limit

    def _count(self, value: Any, least: int = 1, may_be_infinite: bool = False) -> float:
        if may_be_infinite and not isinstance(value, Expr) and value in _INFINITE:
            return math.inf
        number = settled(self._static(value), self.model, "a count")
        if not number <= 1_000_000:
            raise ModelError(f"must be at most 1,000,000, got {number!r}")
        return whole("it", number, least)


def _with_rest(row: list[tuple[int, Expr]], kind: int) -> list[tuple[int, Expr]]:
    """A row of `becomes`, in which the rest keep their class."""
    shares = [p for _, p in row]
    numbers = [p.value for p in shares if isinstance(p, Number)]
    if len(numbers) == len(shares) and sum(numbers) >= 1 - PROBABILITY_SLACK:
        return row
    return [*row, (kind, 1 - fold("+", shares) if row else Number(1.0))]


def _off_shift(value: Any, shifts: Expr | None, discipline: str) -> str:
    if shifts is None:
        raise ModelError("it needs `servers` to be a schedule")
    if _one_of(value, ("finish", "pause")) == "finish" and discipline in ("preemptive", "ps"):
        raise ModelError(f"under the discipline {discipline!r} no job has a server of its own to finish it")
    return str(value)


def check_row(row: list[tuple[int, Expr]], model: Model, is_closed: bool) -> None:
    values = [evaluate(p, model) for _, p in row]
    if fault := probability_fault(values, has_rest=True):
        raise ModelError(fault)
    if is_closed and sum(values) < 1 - PROBABILITY_SLACK:
        raise ModelError(
            f"probabilities sum to {sum(values):.9g}, so jobs would leak from this closed network, which has "
            'no arrivals; they must sum to 1 (a third is "1/3")'
        )


def _check_station(station: Station, classes: int) -> None:
    if (station.failure is None) != (station.repair is None):
        raise ModelError("breakdowns need both a `failure` and a `repair` law")
    if station.servers > station.capacity and station.servers < math.inf:
        raise ModelError("`capacity` counts the jobs in service too, so it cannot be below `servers`")
    if sum(station.population) > station.capacity:
        raise ModelError("`population` is above `capacity`")
    if (station.blocks or station.displaces) and station.capacity == math.inf:
        raise ModelError("`when_full` needs a `capacity`")
    if station.displaces and classes == 1:
        raise ModelError(
            "to displace, a job must be more urgent: give the network's `classes`, most urgent first"
        )
    for key, values in (("batch", station.batch), ("balking", station.balking)):
        if any(value is not None for value in values) and not any(
            law and value is not None for law, value in zip(station.arrivals, values, strict=True)
        ):
            raise ModelError(f"`{key}` is for jobs from outside, and it has no such `arrivals`")
    if any(station.patience) and station.shares:
        raise ModelError("`patience` is for jobs that queue, and here every job is served at once")
    if station.has_priorities and classes == 1:
        raise ModelError(
            f"the discipline {station.discipline!r} needs the network's `classes`, most urgent first"
        )


def _check_served(network: Network) -> None:
    for s, k in sorted(network.visited):
        if (station := network.stations[s]).service[k] is None:
            raise ModelError(
                f"station {station.name!r}: class {network.classes[k]!r} comes here, and has no `service`"
            )


def _classes(written: Any) -> list[str]:
    if written is None:
        return [""]
    names = [name.strip() for name in written.split(",")] if isinstance(written, str) else written
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) and name for name in names)
    if not is_list or not 0 < len(set(names)) == len(names):
        raise ModelError(f"classes must be a list of different names, got {written!r}")
    return list(names)


def _check_keys(table: Mapping[str, Any], allowed: tuple[str, ...]) -> None:
    for key in table:
        if key not in allowed:
            raise ModelError(unknown("key", key, allowed))


def _one_of(value: Any, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise ModelError(unknown("choice", value, choices))
    return str(value)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ModelError(f"must be true or false, got {value!r}")
    return value
