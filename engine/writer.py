"""What every part of code generation shares: the source, the layout, and how nodes are made."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from gsmp.engine.nodes import link_for
from gsmp.engine.recorder import Recorder
from gsmp.engine.source import Source, Val
from gsmp.expressions import (
    COMPARISONS,
    Draw,
    Expr,
    Item,
    Local,
    Now,
    Op,
    Pop,
    Table,
    Variable,
    parameters_in,
    root,
)
from gsmp.laws.base import Simple
from gsmp.model import Event
from gsmp.statements import Assign, Insert, statements
from gsmp.static import is_static
from gsmp.structure import Structure, components, flatten, whole_effect

if TYPE_CHECKING:
    from gsmp.engine.program import Program

Term = tuple[str | None, str]  # a node, and the code of its factor


class Motion:
    """Which reals can have a derivative: through the parameters alone, or through samples and time too."""

    def __init__(self, structure: Structure, pathwise: bool) -> None:
        self._structure, self._pathwise = structure, pathwise
        initial = structure.model.initial
        self.holders: set[str | tuple[str, str]] = {
            name
            for name in initial
            if name in structure.reals and any(map(self.moves, flatten(initial[name])))
        }
        stores = [
            (holder(root(statement.target), event.name), statement.value, event.name)
            for event in structure.model.events.values()
            for statement in statements(whole_effect(event))
            if isinstance(statement, Assign | Insert)
        ]
        while grown := {
            h for h, value, event in stores if h not in self.holders and self.moves(value, event)
        }:
            self.holders |= grown

    def moves(self, expr: Expr, event: str = "") -> bool:
        if isinstance(expr, Table) or is_static(expr, member=True):
            return self._structure.is_real(expr, event) and bool(parameters_in(expr))
        match expr:
            case Variable() | Local():
                return holder(expr, event) in self.holders
            case Item() | Pop():
                return self.moves(expr.base, event)
            case Now():
                return self._pathwise
            case Draw():
                laws = [law for law in components(expr.law) if isinstance(law, Simple)]
                if self._pathwise:
                    return any(law.family.kind != "discrete" for law in laws)
                fixed = [law.arguments[0] for law in laws if law.family.kind == "fixed"]
                return any(self.moves(value, event) for value in fixed)
            case Op() if expr.name not in (*COMPARISONS, "not", "floor", "//"):
                return any(self.moves(part, event) for part in expr.arguments[expr.name == "if" :])
        return False


def holder(place: Expr, event: str) -> str | tuple[str, str]:
    assert isinstance(place, Variable | Local)
    return (event, place.name) if isinstance(place, Local) else place.name


class Writer(Source):
    """The source of one machine: one model, watched by one recorder."""

    def __init__(self, program: Program, recorder: Recorder) -> None:
        super().__init__(program.faults)
        self.program, self.recorder = program, recorder
        self.structure, self.layout, self.statics = program.structure, program.layout, program.statics
        self.derivatives = recorder.derivatives
        self.motion = program.motion if recorder.pathwise else Motion(self.structure, pathwise=False)
        self.event = ""  # the name of the event being written
        self.members = 1
        self.slot = "0"
        self.locals: dict[str, Val] = {}
        self.is_firing = False  # an effect is being written
        self.is_eager = False  # a `pop` in this statement may change what an earlier operand reads
        self.is_lenient = False  # undefined arithmetic gives NaN, not a fault

    def carries(self, place: Expr) -> bool:
        """Whether a variable or a local has nodes."""
        return self.derivatives and holder(place, self.event) in self.motion.holders

    def link(self, *terms: Term) -> str | None:
        """The node for a sum of terms, of which those without a node are left out."""
        live = [(node, factor) for node, factor in terms if node is not None]
        if not live:
            return None
        node, factor = live[0]
        if len(live) == 1 and factor == "1.0":
            return node
        for other, weight in live[1:] or [("0", "0.0")]:
            node = self.variable(self.call(link_for(self.program.width), "W, V", node, factor, other, weight))
            factor = "1.0"
        return node

    def add_to(self, cell: object, *terms: Term) -> None:
        """Add terms to the node of a cell of F."""
        if any(node is not None for node, _ in terms):
            self.line(f"G[{cell}] = {self.link((f'G[{cell}]', '1.0'), *terms)}")

    @contextmanager
    def inside(self, event: Event, first_slot: int) -> Iterator[None]:
        """Write code of `event`. That of a family finds the member's index in `i`."""
        self.event, self.members = event.name, event.size
        self.member = "0" if event.members is None else "i"
        self.slot = str(first_slot) if event.members is None else f"({first_slot} + i)"
        self.place = lambda member: f"event {event.label(member)!r}"
        self.locals = {}
        yield
        self.outside("")

    def over_measures(self, places: Sequence[str]) -> None:
        """Write code for measures that share it."""
        self.outside("")
        self.members, self.member = len(places), "i" if len(places) > 1 else "0"
        self.place = lambda member: f"measure {places[member]!r}"

    def outside(self, place: str) -> None:
        self.event, self.members, self.member = "", 1, "0"
        self.place = lambda member: place

    def offset(self, start: int, stride: int, index: str) -> str:
        """The code of `start + stride * index`."""
        if index.isdigit():
            return str(start + stride * int(index))
        return f"{start} + {index}" if stride == 1 else f"{start} + {stride} * {index}"
