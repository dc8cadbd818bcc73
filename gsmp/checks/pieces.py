"""How the values of one transition depend on what is fresh in it: its continuous draws and its time.

SPA finds the roots of a comparison by walking along one fresh value, from one kink or root to the next. It
can do so only where every step on the way is piecewise linear. What is not listed here as such is not.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

from gsmp.expressions import (
    COMPARISONS,
    Draw,
    Expr,
    Functional,
    Item,
    Length,
    Local,
    Now,
    Op,
    Pop,
    Quantile,
    Variable,
    root,
    root_name,
)
from gsmp.laws.base import Simple, components
from gsmp.laws.deterministic import DETERMINISTIC
from gsmp.laws.exponential import BY_MEAN
from gsmp.laws.normal import NORMAL
from gsmp.laws.uniform import UNIFORM
from gsmp.model import Event
from gsmp.runs import warmup_of
from gsmp.statements import Assign, Block, Call, For, If, Insert, Record, Statement, operands
from gsmp.static import is_static
from gsmp.structure import Structure

PIECEWISE = ("min", "max", "abs")
_LINEAR_LAWS = (DETERMINISTIC, BY_MEAN, NORMAL, UNIFORM)  # a sample is linear in each argument


@dataclass(frozen=True)
class Form:
    """How a value depends on the fresh values. The default is not at all, or by steps at known roots."""

    sources: frozenset[Hashable] = frozenset()  # those in which it can have a slope
    is_linear: bool = True  # piecewise, in each of them
    has_kinks: bool = False

    def __or__(self, other: Form) -> Form:
        return Form(
            self.sources | other.sources,
            self.is_linear and other.is_linear,
            self.has_kinks or other.has_kinks,
        )

    @property
    def curved(self) -> Form:
        """The form of any other function of this value."""
        return replace(self, is_linear=self.is_linear and not self.sources)

    @property
    def stepped(self) -> Form:
        """The form of what is constant between the roots of this value."""
        return replace(self, sources=frozenset())


STEADY, UNKNOWN = Form(), Form(is_linear=False)


def joined(forms: Iterable[Form]) -> Form:
    found = STEADY
    for form in forms:
        found |= form
    return found


class Transition:
    """Follows the effect of one event. `gaps` has the form of each comparison made, by event and key."""

    def __init__(self, structure: Structure, event: Event, is_timed: bool) -> None:
        self.gaps: dict[tuple[str, Hashable], Form] = {}
        self._structure, self._event = structure, event.name
        self._time = Form(frozenset(["time"])) if is_timed else STEADY
        self._held: dict[Hashable, Form] = {}
        self._is_over = False  # whether the expression in hand is read at the horizon, after this transition
        choice = joined(self._form(b.p, STEADY) for b in event.branches if b.p is not None).curved.stepped
        self._run(event.do, STEADY)
        self._either([branch.do for branch in event.branches], choice)

    def watch(self, expr: Expr, event: str, control: Form, at_horizon: bool = False) -> Form:
        """Read a guard, a stop or a measure after the effect. Returns the form of its truth."""
        self._event, self._is_over = event, at_horizon
        return self._test(expr, control)

    def _run(self, block: Block, control: Form) -> None:
        """`control` is the form of the tests that decide whether `block` runs."""
        for statement in block:
            self._statement(statement, control)

    def _statement(self, statement: Statement, control: Form) -> None:
        match statement:
            case If():
                self._either([statement.then, statement.otherwise], self._test(statement.test, control))
            case For():
                self._loop(statement, control)
            case Assign(target=Variable() | Local() as target):
                self._held[_holder(target)] = self._form(statement.value, control) | control
            case Assign() | Insert():
                forms = [self._form(operand, control) for operand in operands(statement)]
                self._add(_holder(statement.target), joined(forms) | control)
            case Record():
                forms = [self._form(operand, control) for operand in operands(statement)]
                self._add((Record, statement.name), joined(forms) | control)
            case Call():
                self._held |= {_holder(Variable(name)): UNKNOWN for name in self._structure.shapes}
            case _:
                for operand in operands(statement):
                    self._form(operand, control)

    def _add(self, holder: Hashable, form: Form) -> None:
        self._held[holder] = self._held.get(holder, STEADY) | form

    def _either(self, blocks: list[Block], control: Form) -> None:
        before, ends = self._held, []
        for block in blocks:
            self._held = dict(before)
            self._run(block, control)
            ends.append(self._held)
        for holder, form in (item for end in ends[:-1] for item in end.items()):
            self._add(holder, form)

    def _loop(self, loop: For, control: Form) -> None:
        control |= self._form(loop.start, control) | self._form(loop.stop, control)
        before = None
        while before != self._held:
            before = dict(self._held)
            if loop.unless is not None:
                control = self._test(loop.unless, control)
            self._add(_holder(loop.counter), control)
            self._either([loop.body, ()], control)

    def _test(self, expr: Expr, control: Form) -> Form:
        # The truth of a real is a comparison that the run does not log.
        return self._form(expr, control).curved.stepped | control

    def _form(self, expr: Expr, control: Form) -> Form:
        if is_static(expr, member=True):
            return STEADY
        match expr:
            case Now():
                return STEADY if self._is_over else self._time
            case Variable() | Local():
                return self._held.get(_holder(expr), STEADY)
            case Length():
                return self._form(expr.base, control).stepped
            case Item():
                return self._form(expr.base, control) | self._form(expr.index, control)
            case Pop():
                self._add(_holder(expr.base), self._form(expr.index, control) | control)
                return self._form(expr.base, control)
            case Draw():
                return self._draw(expr, control)
            case Functional():
                return self._functional(expr, control)
            case Quantile():
                return self._form(expr.argument, control)
            case Op():
                return self._operation(expr, control)
        return UNKNOWN

    def _draw(self, draw: Draw, control: Form) -> Form:
        law, given = draw.law, joined(self._form(part, control) for part in draw.children)
        if not (isinstance(law, Simple) and any(law.family is family for family in _LINEAR_LAWS)):
            given = given.curved
        has_density = any(isinstance(p, Simple) and p.family.kind == "continuous" for p in components(law))
        return given | Form(frozenset([id(draw)])) if has_density else given

    def _functional(self, expr: Functional, control: Form) -> Form:
        form = self._accrued(expr, control)
        # No run logs the corners at which two records change places, or a stop meets the warm-up's end.
        return form.curved if expr.kind == "percentile" or warmup_of(self._structure.run) else form

    def _accrued(self, expr: Functional, control: Form) -> Form:
        if expr.source:
            recorded = self._held.get((Record, expr.source), STEADY)
            return recorded if expr.kind != "count" and not self._is_over else recorded.stepped
        if expr.argument is not None and expr.kind == "final":
            return self._form(expr.argument, control)
        if expr.argument is not None:  # an integrand is read after every transition
            was_over, self._is_over = self._is_over, False
            self._form(expr.argument, control)
            self._is_over = was_over
        return self._form(Now(), control)

    def _operation(self, expr: Op, control: Form) -> Form:
        name = expr.name
        if name in ("if", "and", "or", "not"):
            test = self._test(expr.arguments[0], control)
            return test | joined(self._form(part, test) for part in expr.arguments[1:])
        forms = [self._form(part, control) for part in expr.arguments]
        whole = joined(forms)
        if name in COMPARISONS:
            place = (self._event, expr.key)
            self.gaps[place] = self.gaps.get(place, STEADY) | whole | control
            return whole.stepped
        if name in PIECEWISE:
            return whole | Form(has_kinks=bool(whole.sources))
        is_linear = (
            name in ("+", "-", "neg")
            or (name == "*" and not forms[0].sources & forms[1].sources)
            or (name == "/" and not forms[1].sources)
        )
        return whole if is_linear else whole.curved


def _holder(place: Expr) -> Hashable:
    return isinstance(root(place), Local), root_name(place)
