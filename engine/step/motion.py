"""Which reals can have a derivative. The others need no tangents."""

from __future__ import annotations

from gsmp.expressions import (
    COMPARISONS,
    Assign,
    Draw,
    Expr,
    Insert,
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
from gsmp.laws.base import Simple, components
from gsmp.statements import statements
from gsmp.static import is_static
from gsmp.structure import Structure, flatten, whole_effect


class Motion:
    """A real moves through the parameters, and if `is_pathwise` through samples and time too."""

    def __init__(self, structure: Structure, is_pathwise: bool) -> None:
        self._structure, self._is_pathwise = structure, is_pathwise
        initial = structure.model.initial
        self.holders: set[str | tuple[str, str]] = {
            name
            for name in initial
            if name in structure.reals and any(map(self.moves, flatten(initial[name])))
        }
        stores = [
            (_holder(root(statement.target), event.name), statement.value, event.name)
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
                return _holder(expr, event) in self.holders
            case Item() | Pop():
                return self.moves(expr.base, event)
            case Now():
                return self._is_pathwise
            case Draw():
                laws = [law for law in components(expr.law) if isinstance(law, Simple)]
                if self._is_pathwise:
                    return any(law.family.kind != "discrete" for law in laws)
                fixed = [law.arguments[0] for law in laws if law.family.kind == "fixed"]
                return any(self.moves(value, event) for value in fixed)
            case Op() if expr.name not in (*COMPARISONS, "not", "floor", "//"):
                operands = expr.arguments[1:] if expr.name == "if" else expr.arguments
                return any(self.moves(part, event) for part in operands)
        return False


def _holder(place: Expr, event: str) -> str | tuple[str, str]:
    assert isinstance(place, Variable | Local)
    return (event, place.name) if isinstance(place, Local) else place.name
