"""A model whose paths come from a user's own SimPy program."""

from __future__ import annotations

import ast
import json
from collections.abc import Callable
from typing import Any, NoReturn

from gsmp.errors import ModelError, at
from gsmp.expressions import Expr, Number, Variable
from gsmp.model import Model
from gsmp.parsing.measures import MeasureParser
from gsmp.parsing.names import declared, dotted
from gsmp.parsing.values import BUILT_IN


class LevelParser(MeasureParser):
    """Only a run shows a program's levels. So where state may stand, any unknown name is taken for one."""

    def __init__(self, model: Model, reads_state: bool = False) -> None:
        super().__init__(model)
        self._inside = reads_state

    def _source(self, function: str, node: ast.Call, source: ast.expr) -> tuple[str, int | None]:
        """A record may have the name of a level."""
        return (name, None) if (name := dotted(source)) else super()._source(function, node, source)

    def name(self, name: str) -> Expr:
        if self._inside and name not in (*BUILT_IN, *self.bound) and declared(name, self.model) is None:
            self.model.initial[name] = Number(0.0)
            return Variable(name)
        return super().name(name)


class SimPyModel(Model):
    """Its state is the levels that its measures read. `leaks` says why some parameters have no score."""

    def __init__(self, program: Callable[..., Any], name: str) -> None:
        super().__init__(name)
        self.program = program
        self.leaks: dict[str, str] = {}
        self.enlarged = SimPyModel.with_larger  # type: ignore[assignment]  # so that a run can begin again

    def measure(self, name: str, value: Any) -> Expr:
        """Declare what to estimate: text such as "mean(wait)", or an expression."""
        if isinstance(value, str):
            with at(f"measure {name!r}"):
                parser = LevelParser(self)
                value = parser.value(parser.read(value))
        return super().measure(name, value)

    def with_larger(self, pool: str) -> Model:
        """This model, after a run has found the leaks that `pool` lists."""
        wiser = self.with_values()
        assert isinstance(wiser, SimPyModel)
        wiser.leaks |= json.loads(pool)
        wiser.grown = (*self.grown, pool)
        return wiser

    def _undeclarable(self, *arguments: Any, **named: Any) -> NoReturn:
        raise ModelError("a model from a SimPy program has its events and its state in that program")

    event = state = schedule = _undeclarable
