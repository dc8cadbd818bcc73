"""Which law a set of observations belongs to, and which parameters its fit sets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from gsmp.errors import ModelError, unknown
from gsmp.expressions import Draw, Expr, Item, Parameter, Table, key, parameters_in, walk
from gsmp.laws import Bernoulli
from gsmp.laws.base import Law, Simple, Switch
from gsmp.laws.derived import Derived
from gsmp.laws.fitting import Fit, fit
from gsmp.laws.formula import Formula
from gsmp.model import Model
from gsmp.static import evaluate, is_static
from gsmp.structure import expressions_of

_KNOWN = {("erlang", "k"), ("pareto", "scale")}


@dataclass(frozen=True)
class Use:
    """A law as one clock, draw or branch has it. `label` names the event, if it is a clock."""

    label: str
    law: str
    arguments: dict[str, Expr]

    def __str__(self) -> str:
        return f"{self.law}({', '.join(f'{name}={value}' for name, value in self.arguments.items())})"


def fitted(
    model: Model, name: str, data: Iterable[float], seen: Iterable[Use] = ()
) -> tuple[Fit, dict[str, str]]:
    """The fit of the law that an event or a parameter has, and the parameter for each fitted argument."""
    use = _use(model, name, [*_uses(model), *seen])
    known: dict[str, Any] = {}
    parameters: dict[str, str] = {}
    for argument, value in use.arguments.items():
        if (use.law, argument) in _KNOWN and is_static(value):
            known[argument] = evaluate(value, model)
        elif isinstance(value, Parameter) and value.name not in parameters.values():
            parameters[argument] = value.name
        else:
            raise ModelError(f"to fit `{use}`, its {argument} must be a parameter of its own, not `{value}`")
    return fit(use.law, data, arguments=list(use.arguments), **known), parameters


def _use(model: Model, name: str, uses: list[Use]) -> Use:
    found = [use for use in uses if name in (use.label, use.label.partition("[")[0]) and name]
    if not found and name in model.parameters:
        found = [use for use in uses if any(name in parameters_in(x) for x in use.arguments.values())]
    distinct = list({str(use): use for use in found}.values())
    if len(distinct) == 1:
        return distinct[0]
    if distinct:
        raise ModelError(f"it stands for both `{distinct[0]}` and `{distinct[1]}`; name one event")
    if name in model.parameters or name in model.events:
        raise ModelError(
            "it has no plain law to fit; a mixture, a truncated or empirical law, "
            "or an expression in laws cannot be fitted"
        )
    names = [*dict.fromkeys(use.label for use in uses if use.label), *model.parameters]
    raise ModelError(unknown("event or parameter", name, names))


def _uses(model: Model) -> Iterator[Use]:
    for event in model.events.values():
        exprs = expressions_of(replace(event, clock=None))
        draws = [part.law for expr in exprs for part in walk(expr) if isinstance(part, Draw)]
        if len(event.branches) == 2:
            draws += [Bernoulli(b.p) for b in event.branches if isinstance(b.p, Parameter)]
        for member in range(event.size):
            if event.clock:
                yield from _resolved(model, event.clock, event.label(member), member)
            for law in draws:
                yield from _resolved(model, law, "", member)


def _resolved(model: Model, law: Law, label: str, member: int) -> Iterator[Use]:
    if isinstance(law, Switch):
        is_known = is_static(law.index, member=True)
        for part in [law.laws[int(evaluate(law.index, model, member))]] if is_known else law.laws:
            yield from _resolved(model, part, label, member)
    elif isinstance(law, Simple) and not isinstance(law, Derived | Formula):
        arguments = [_entry(model, value, member) for value in law.arguments]
        # Tables that one moving index reads hold one law in each row.
        read = [x for x in arguments if isinstance(x, Item) and isinstance(x.base, Table)]
        columns = {key(x): x.base.entries for x in read if isinstance(x.base, Table)}
        rows = min(map(len, columns.values())) if len({key(x.index) for x in read}) == 1 else 0
        for row in range(rows or 1):
            values = [columns[key(x)][row] if rows and key(x) in columns else x for x in arguments]
            yield Use(label, law.family.name, dict(zip(law.family.arguments, values, strict=True)))


def _entry(model: Model, value: Expr, member: int) -> Expr:
    if isinstance(value, Item) and isinstance(value.base, Table) and is_static(value.index, member=True):
        index = int(evaluate(value.index, model, member))
        return value.base.entries[index] if 0 <= index < len(value.base.entries) else value
    return value
