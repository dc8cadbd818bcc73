"""The tables of a model file, read into a Model."""

from __future__ import annotations

import keyword
import numbers
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from gsmp.errors import ModelError, unknown
from gsmp.expressions import Expr, Number, as_expr
from gsmp.model import Branch, Model, at
from gsmp.models.processes import declare_processes, declare_resources, read_processes
from gsmp.models.queueing import add_stations
from gsmp.models.schedules import read_schedule
from gsmp.parsing import condition, parse_expression, parse_initial, parse_law, parse_measure
from gsmp.parsing.effects import EffectParser
from gsmp.parsing.names import normal, settled, settled_integer
from gsmp.parsing.syntax import quoted
from gsmp.parsing.values import BUILT_IN
from gsmp.runs import Regenerative, Run, SteadyState, Terminating
from gsmp.static import evaluate
from gsmp.structure import Structure, expressions_of, flatten

FORMAT = 1
MAX_SIZE = 3_000_000  # list items, members and terms in one file, once all is written out
MAX_PARAMETERS = 100_000

_TABLES = (
    "parameters",
    "constants",
    "schedules",
    "state",
    "events",
    "resources",
    "processes",
    "stations",
    "network",
    "measures",
    "run",
)
_EVENT_KEYS = ("clock", "when", "do", "branches", "speed", "restart", "members", "external")
_RUN_KEYS = {
    "a run with `regenerate`": ("regenerate", "cycles", "max_events"),
    "a run with `steady_state = true`": ("steady_state", "horizon", "warmup"),
    "a run without `regenerate` or `steady_state = true`": (
        "replications",
        "horizon",
        "warmup",
        "stop",
        "max_events",
    ),
}


def build(document: dict[str, Any], values: Mapping[str, Any] | None, name: str, source: str) -> Model:
    """The model in a TOML `document`, with other `values` for some of its parameters and constants."""
    try:
        with at(source):
            model = _Reader(document, checked_values(values), name, source).read()
        model.meter = None
        Structure(model, model.run)
    except ModelError as error:
        message = str(error)  # it may quote a very long name or expression
        raise ModelError(message if len(message) < 800 else f"{message[:500]} ... {message[-200:]}") from None
    return model


def checked_values(values: Any) -> Mapping[str, Any]:
    """The `values` that a caller gives in place of a file's own."""
    if values is not None and not isinstance(values, Mapping):
        raise ModelError(f"values must be a dict such as {{'theta': 0.3}}, got {quoted(repr(values))}")
    return values or {}


class _Reader:
    def __init__(self, document: dict[str, Any], values: Mapping[str, Any], name: str, source: str) -> None:
        _check_format(document.get("format", FORMAT))
        _check_keys(document, ("name", "format", *_TABLES), "table or key")
        self.document, self.overrides = document, dict(values)
        self.tables = {key: _table(f"[{key}]", document.get(key, {})) for key in _TABLES}
        self.model = Model(_typed("name", document.get("name", name), str, "text in quotes"))
        self.model.source = source
        self._spellings: dict[str, str] = {}
        self._list_items: list[str] = []
        self._size = 0
        self.model.meter = self._spend

    def read(self) -> Model:
        model, tables = self.model, self.tables
        self._check_kind()
        # Plain numbers come first, as they may size a list of parameters, which other constants may name.
        plain = {name: v for name, v in tables["constants"].items() if not isinstance(v, str | list)}
        derived = {name: value for name, value in tables["constants"].items() if name not in plain}
        for kind, table in (("constant", plain), ("parameter", tables["parameters"]), ("constant", derived)):
            for name, value in table.items():
                with at(f"{kind} {name!r}"):
                    self._declare(kind, name, value)
        if self.overrides:
            known = [*self._spellings.values(), *self._list_items]
            raise ModelError(unknown("parameter or constant", next(iter(self.overrides)), known))
        for name, written in tables["schedules"].items():
            with at(f"schedule {name!r}"):
                self._claim(name)
                schedule = read_schedule(written, model)
                self._count(schedule.values)
            model.schedule(name, schedule)
        for name, value in tables["state"].items():
            self._state(name, value)
        resources = declare_resources(model, tables["resources"])
        processes = declare_processes(model, tables["processes"])
        for name, event in tables["events"].items():
            self._event(name, _table(f"event {name!r}", event))
        if processes:
            read_processes(model, tables["processes"], processes, resources)
            model.headline = [] if tables["measures"] else None
        if "stations" in self.document:
            add_stations(model, tables["stations"], tables["network"])
        for name, text in _flattened(tables["measures"]):
            with at(f"measure {name!r}"):
                measure = parse_measure(text, model)
                self._count([measure])
            model.measure(name, measure)
        if "run" in self.document:
            with at("[run]"):
                model.run = self._run(tables["run"])
        return model

    def _check_kind(self) -> None:
        if self.tables["resources"] and not self.tables["processes"]:
            raise ModelError("[resources] are for [processes.NAME] tables, and there are none")
        if "stations" in self.document:
            if self.tables["processes"]:
                raise ModelError("a file cannot have both [stations] and [processes]")
            if self.tables["state"] or self.tables["events"]:
                raise ModelError(
                    "[stations] stands in place of [state] and [events]; a file cannot have both"
                )
        elif "network" in self.document:
            raise ModelError("[network] holds options for [stations], and there are none")
        elif not (self.tables["events"] or self.tables["processes"]):
            raise ModelError(
                "a model needs at least one [events.NAME] or [stations.NAME] or [processes.NAME] table"
            )

    def _declare(self, kind: str, name: str, written: Any) -> None:
        self._claim(name)
        model, value = self.model, self._initial(written)
        if name in self.overrides:
            value = self._override(name, value)
        if not isinstance(value, list):
            self._number(kind, name, value)
            return
        if kind == "parameter" and len(model.parameters) + len(value) > MAX_PARAMETERS:
            raise ModelError(f"the model has over {MAX_PARAMETERS:,} parameters, the limit")
        entries = []
        for position, entry in enumerate(value):
            if isinstance(entry, list):
                raise ModelError(
                    "a table is a flat list; put its rows end to end and index [row * width + j]"
                )
            self._list_items.append(label := f"{name}[{position}]")
            entry = self._override(label, entry) if label in self.overrides else entry
            entries.append(self._number(kind, label, entry) if kind == "parameter" else entry)
            evaluate(entries[-1], model)
        model.table(name, entries)

    def _number(self, kind: str, name: str, value: Expr) -> Expr:
        number = settled(value, self.model, f"the value of a {kind}")
        if number != number or (kind == "parameter" and abs(number) == float("inf")):
            raise ModelError(f"must be a finite number, got {number}")
        return (self.model.parameter if kind == "parameter" else self.model.constant)(name, number)

    def _override(self, name: str, written: Any) -> Any:
        given = self.overrides.pop(name)
        given = given.tolist() if hasattr(given, "tolist") else given
        if not isinstance(written, list):
            return _like(written, given)
        if not isinstance(given, list | tuple):
            raise ModelError(f"it is a list; set one item, such as {name}[0]")
        return [_like(written[0] if written else None, item) for item in given]

    def _claim(self, name: str) -> None:
        """Refuse a name that no expression could spell."""
        read_as = normal(name)
        if keyword.iskeyword(read_as) or read_as in BUILT_IN:
            raise ModelError("that word has a meaning of its own in expressions; choose another name")
        if not name.isidentifier():
            raise ModelError("a name has letters, digits and _ only, and does not start with a digit")
        if read_as in self._spellings:
            raise ModelError(f"the name {self._spellings[read_as]!r} is declared twice")
        self._spellings[read_as] = name

    def _state(self, name: str, written: Any) -> None:
        with at(f"state {name!r}"):
            self._claim(name)
            initial = self._initial(written)
        self.model.state(name, initial)

    def _initial(self, written: Any) -> Any:
        if isinstance(written, list):
            return [self._initial(item) for item in written]
        value = parse_initial(written, self.model) if isinstance(written, str) else self._expression(written)
        self._count(flatten(value), len(value) if isinstance(value, list) else 0)
        return value

    def _expression(self, written: Any, family: bool = False) -> Expr:
        if isinstance(written, str):
            return parse_expression(written, self.model, family=family)
        if not isinstance(written, int | float) or written != written:
            raise ModelError(f"expected a number or an expression in quotes, got {_described(written)}")
        return as_expr(written)

    def _event(self, name: str, table: dict[str, Any]) -> None:
        with at(f"event {name!r}"):
            _check_keys(table, _EVENT_KEYS)
            if _typed("external", table.get("external", False), bool, "true or false") == ("clock" in table):
                raise ModelError("needs either a `clock` or `external = true`")
            family = "members" in table
            effects = EffectParser(self.model, family)
            given: dict[str, Any] = {}
            for key in filter(table.__contains__, _EVENT_KEYS):  # so `do` is read before `branches`
                with at(key):
                    given[key] = self._event_part(key, table[key], effects, family)
            with at("do"):
                effects.check_locals_are_read()
        given.pop("external", None)
        event = self.model.event(name, **given)
        self._count(expressions_of(event), event.size)

    def _event_part(self, key: str, written: Any, effects: EffectParser, family: bool) -> Any:
        match key:
            case "clock":
                if not isinstance(written, str):
                    raise ModelError(
                        f'expected a law in quotes, such as "deterministic(2)", got {_described(written)}'
                    )
                return parse_law(written, self.model, family=family)
            case "when" | "speed":
                return self._expression(written, family)
            case "do":
                return effects.effect(_lines(written))
            case "branches":
                if not isinstance(written, list):
                    raise ModelError(
                        'expected a list such as [{ p = 0.1, do = "n += 1" }, { do = "n -= 1" }]'
                    )
                return [self._branch(k, part, effects, family) for k, part in enumerate(written, 1)]
            case "members":
                return self._members(written)
        return written

    def _branch(self, number: int, written: Any, effects: EffectParser, family: bool) -> Branch:
        table = _table(f"number {number}", written)
        with at(f"number {number}"):
            _check_keys(table, ("p", "do"))
            with at("p"):
                p = self._expression(table["p"], family) if "p" in table else None
            with at("do"):
                return Branch(p, effects.branch(_lines(table.get("do", ""))))

    def _members(self, written: Any) -> int | list[str]:
        if isinstance(written, list) and all(type(label) in (str, int) for label in written):
            if not all(str(label).isprintable() and label != "" for label in written):
                raise ModelError("a label must be printable text, and not empty")
            return [str(label) for label in written]
        if isinstance(written, bool | list):
            raise ModelError(
                f"expected a count, a constant's name or a list of labels, got {_described(written)}"
            )
        return settled_integer(self._expression(written), self.model, "the size of a family")

    def _run(self, table: dict[str, Any]) -> Run:
        _check_keys(table, [key for keys in _RUN_KEYS.values() for key in keys])
        given = dict(table)
        steady = _typed("steady_state", given.pop("steady_state", False), bool, "true or false")
        kind = list(_RUN_KEYS)[1 if steady else 0 if "regenerate" in given else 2]
        for key, written in given.items():
            if key not in _RUN_KEYS[kind]:
                raise ModelError(
                    f"`{key}` has no meaning in {kind}, which takes {', '.join(_RUN_KEYS[kind])}"
                )
            if key not in ("stop", "regenerate") and isinstance(written, str):
                with at(key):
                    given[key] = settled(self._expression(written), self.model, f"the run's {key}")
        if steady:
            if "horizon" not in given:
                raise ModelError("`steady_state = true` needs a `horizon`")
            return SteadyState(**given)
        if "regenerate" in given:
            with at("regenerate"):
                point = self._regeneration(given.pop("regenerate"))
            return Regenerative(**point, **given)
        if "stop" in given:
            with at("stop"):
                condition(_typed("it", given["stop"], str, "a condition in quotes"), self.model)
        return Terminating(**given)

    def _regeneration(self, written: Any) -> dict[str, Any]:
        point = written if isinstance(written, dict) else {"when": written}
        _check_keys(point, ("on", "when"))
        if "on" in point:
            _typed("on", point["on"], str, "an event's name in quotes")
        if point.get("when", True) is not True:
            when = _typed("it", point["when"], str, 'a condition in quotes or { on = "EVENT", when = "..." }')
            if when in self.model.events and when not in self.model.initial | self.model.conditions:
                raise ModelError(f'{when!r} is an event, so write {{ on = "{when}" }}')
            condition(when, self.model)
        return point

    def _count(self, expressions: Iterable[Expr], more: int = 0) -> None:
        self._spend(more + sum(expr.extent[1] for expr in expressions))

    def _spend(self, terms: int) -> None:
        self._size += terms
        if self._size > MAX_SIZE:
            raise ModelError(f"the model has over {MAX_SIZE:,} list items, members and terms, the limit")


def _check_format(version: Any) -> None:
    if type(version) is int and version > FORMAT:
        raise ModelError(f"the file has format {version}, and this gsmp reads format {FORMAT}; upgrade gsmp")
    if type(version) is not int or version < 1:
        raise ModelError(f"format must be {FORMAT}, got {_described(version)}")


def _check_keys(table: dict[str, Any], allowed: Collection[str], kind: str = "key") -> None:
    for key in table:
        if key not in allowed:
            raise ModelError(unknown(kind, key, dict.fromkeys(allowed)))


def _typed(what: str, value: Any, kind: type, wanted: str) -> Any:
    if not isinstance(value, kind):
        raise ModelError(f"{what} must be {wanted}, got {_described(value)}")
    return value


def _table(what: str, value: Any) -> dict[str, Any]:
    return _typed(what, value, dict, "a table of keys and values")


def _described(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return quoted(repr(value) if isinstance(value, str) else str(value).lower())


def _like(written: Any, given: Any) -> Expr:
    """An overriding number. Text has only reals, so a whole one is an integer unless it replaces a real."""
    if not isinstance(given, numbers.Real):
        raise ModelError(f"the value given for it must be a number, got {quoted(repr(given))}")
    number = as_expr(given)
    assert isinstance(number, Number)
    if isinstance(written, Number) and isinstance(written.value, float) and abs(written.value) < float("inf"):
        return Number(float(number.value))
    whole = abs(number.value) <= 2**53 and float(number.value).is_integer()
    return Number(int(number.value)) if whole else number


def _lines(written: Any) -> str:
    if isinstance(written, list) and all(isinstance(line, str) for line in written):
        return "\n".join(written)
    return _typed("it", written, str, "statements in quotes")


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `one.cost = ...` as a table `one`; a measure's name keeps the dot."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
