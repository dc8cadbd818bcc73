"""What the integers in a model's lowered step stand for, so that a listing can name them."""

from __future__ import annotations

from collections.abc import Callable

from gsmp.engine.lowering.listing import Legend
from gsmp.engine.memory import path
from gsmp.engine.memory.columns import FIRST_INTEGRAL, Columns
from gsmp.engine.memory.layout import Layout
from gsmp.engine.step import operations
from gsmp.engine.step.dependencies import EVERYTHING, NEW_CYCLE, Dependencies
from gsmp.engine.step.samples import Laws

_COMPARED = r"\d* (==|!=|<=|<|=) "
_PHASES = "RUNNING RINGING PENDING OPENING UNSTARTED"
_OPERATIONS = "RUN ADVANCE CLOSE BANK EVALUATE_OUTCOMES TIDY RING_TANGENT ASK_LAW"
_TRAITS = "MEMORYLESS CONTINUOUS IN_MIXTURE EXTERNAL HAS_SPEED"


def legend(layout: Layout, columns: Columns, dependencies: Dependencies, laws: Laws) -> Legend:
    clocks = {slot: repr(layout.label(slot)) for slot in range(layout.slots)}
    cells = {column: repr(name) for column, name in columns.names().items()}
    events = dict(enumerate(repr(event.name) for event in layout.events))
    groups = [*events.values(), *(cells[rolled.start] for rolled in columns.integrals)]
    codes = {code: f"law({kind.family.name!r}, {code})" for kind, code in laws.codes.items()}
    leaves = layout.extents["due"].length // 2

    def marks(mask: int) -> str | None:
        names = [name for name, group in zip(groups, dependencies.groups, strict=True) if mask & group.bit]
        known = {NEW_CYCLE: "NEW_CYCLE", EVERYTHING: "EVERYTHING", EVERYTHING | NEW_CYCLE: "EVERYTHING_ANEW"}
        return known.get(mask, f"marks({', '.join(names)})" if names else None)

    def traits(bits: int) -> str:
        names = [name for name in _TRAITS.split() if bits & getattr(path, name)]
        return f"({' | '.join(names)})" if names[1:] else "".join(names)

    def variables(is_listed: bool) -> Callable[[int], str | None]:
        return {
            home.at + k: repr(name if home.shape in ("number", "list") else f"{name}[{k}]")
            for name, home in layout.homes.items()
            if home.is_listed == is_listed and (is_listed or not home.is_real)
            for k in range(home.size)
        }.get

    return {
        r"(\.lists\[|\b(insert|remove)\()": variables(is_listed=True),
        r"\.integers\[": variables(is_listed=False),
        r"(\.clocks\[|\.streams\[|schedule\()": clocks.get,
        r"\.due\[": lambda place: clocks.get(place - leaves),
        r"\.(cells|sums)\[": cells.get,
        r"\.integrands\[": lambda number: cells.get(number + FIRST_INTEGRAL),
        rf"\.fired{_COMPARED}": events.get,
        r"\bmask\d* [&|=] ": marks,
        r"\.law (& (\([\w| ]+\)) ==|&) ": traits,
        rf"\.law{_COMPARED}": codes.get,
        rf"\bphase{_COMPARED}": _constants(path, _PHASES),
        rf"\bop{_COMPARED}": _constants(operations, _OPERATIONS),
        rf"(^advance_: return |\b(status|end_stride|entry){_COMPARED})": _constants(
            operations, "PAUSED ENDED FINISHED ARRIVED"
        ),
    }


def _constants(module: object, names: str) -> Callable[[int], str | None]:
    return {getattr(module, name): name for name in names.split()}.get
