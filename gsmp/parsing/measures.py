"""Measures: expressions in functionals of the path, and in earlier measures."""

from __future__ import annotations

import ast

from gsmp import functions
from gsmp.errors import ModelError, unknown
from gsmp.expressions import Expr, Variable
from gsmp.model import Model
from gsmp.parsing.names import declared, dotted, settled, settled_integer, spelling
from gsmp.parsing.values import Parser
from gsmp.statements import Record, statements

_OF_STATE = {"integral": functions.integral, "time_average": functions.time_average, "final": functions.final}
_OF_SOURCE = {
    "count": functions.count,
    "rate": functions.rate,
    "total": functions.total,
    "mean": functions.mean,
    "largest": functions.largest,
}


class MeasureParser(Parser):
    """Inside a functional a name is state; outside it is an earlier measure. So the two may share a name."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._inside = False

    def name(self, name: str) -> Expr:
        measure = None if self._inside else self.model.measures.get(spelling(name, self.model.measures))
        if measure is None or name in self.bound:
            return super().name(name)
        if not isinstance(declared(name, self.model), Variable | None):
            raise ModelError(f"{name!r} is both a measure and a parameter or constant; rename one")
        return measure

    def known_names(self) -> list[str]:
        return super().known_names() + ([] if self._inside else list(self.model.measures))

    def call(self, name: str, node: ast.Call) -> Expr:
        if name in _OF_STATE:
            outside, self._inside = self._inside, True
            argument = self.value(*self.arguments(node, 1, 1, f"{name}(x)"))
            self._inside = outside
            return _OF_STATE[name](argument)
        if name in _OF_SOURCE:
            (source,) = self.arguments(node, 1, 1, f"{name}(name) or {name}(name[index])")
            return _OF_SOURCE[name](*self._source(name, node, source))
        if name == "percentile":
            source, level = self._with_level(node, "percentile(name, 90)")
            recorded, member = self._source(name, node, source)
            return functions.percentile(recorded, level, member)
        if name == "elapsed":
            self.arguments(node, 0, 0, "elapsed()")
            return functions.elapsed()
        if name == "quantile":
            of, level = self._with_level(node, "quantile(x, 0.9)")
            return functions.quantile(self.value(of), level)
        return super().call(name, node)

    def _with_level(self, node: ast.Call, usage: str) -> tuple[ast.expr, float]:
        if [keyword.arg for keyword in node.keywords] == ["level"] and len(node.args) == 1:
            of, level = node.args[0], node.keywords[0].value
        else:
            of, level = self.arguments(node, 2, 2, usage)
        return of, settled(self.value(level), self.model, f"a {usage.partition('(')[0]}'s level")

    def _source(self, function: str, node: ast.Call, source: ast.expr) -> tuple[str, int | None]:
        """The event or recorded name, and its member."""
        source, index = (source.value, source.slice) if isinstance(source, ast.Subscript) else (source, None)
        if isinstance(source, ast.Constant) and isinstance(source.value, str):
            name: str | None = source.value
        elif (name := dotted(source)) and name not in self.model.events:
            recorded = self._recorded() | set(self.model.record_names)
            name = spelling(name, self.model.events, recorded)
            if name not in recorded and name in self.model.initial:
                name = None
        if name is None:
            wanted = "an event or a recorded name" if function in ("count", "rate") else "a recorded name"
            raise ModelError(
                f"{self.quote(node)} needs {wanted}; for the state use time_average(), integral() or final()"
            )
        return name, None if index is None else self._member(name, index)

    def _member(self, name: str, node: ast.expr) -> int:
        event = self.model.events.get(name)
        labels = (event.members if event else None) or ()
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            if node.value not in labels:
                raise ModelError(f"{name!r}: " + unknown("member", node.value, labels))
            return labels.index(node.value)
        index = settled_integer(self.value(node), self.model, "a member's index")
        if str(index) not in labels[index : index + 1] and str(index) in labels:
            raise ModelError(f"{name}[{index}] could be a position or a label; write the label, in quotes")
        return index

    def _recorded(self) -> set[str]:
        events = self.model.events.values()
        blocks = [block for event in events for block in (event.do, *(b.do for b in event.branches))]
        return {part.name for block in blocks for part in statements(block) if isinstance(part, Record)}
