"""Code for what happens when an event fires."""

from __future__ import annotations

from gsmp.engine import registers as r
from gsmp.engine import runtime
from gsmp.engine.rewards import tally
from gsmp.engine.sampling import choose
from gsmp.engine.source import Val
from gsmp.engine.values import TOO_LARGE, as_number, as_real, integer, list_header, locate, real, truth, value
from gsmp.engine.writer import Writer
from gsmp.expressions import LARGEST_INTEGER, Draw, Expr, Local, Number, Op, Pop, root, walk
from gsmp.model import Event
from gsmp.statements import (
    Assign,
    Block,
    Call,
    Discard,
    Fail,
    For,
    If,
    Insert,
    Record,
    Statement,
    operands,
    statements,
)
from gsmp.structure import expressions_of, whole_effect

_MOST_ROUNDS = 200_000_000  # in one firing, which cannot be interrupted
_SMALL_STEP = 2**12  # adding so little cannot overflow within any run's length


def fire(w: Writer, event: Event) -> None:
    """Read the branch probabilities, run `do`, then the chosen branch's `do`."""
    flags = w.offset(w.layout.flags, r.CLOCK_FLAGS, w.slot)
    w.line(f"I[{flags} + {r.LAW}] = 0")
    if event.branches or any(isinstance(part, Draw) for expr in expressions_of(event) for part in walk(expr)):
        w.line(f"stream = I[{r.KEY}] + V[{w.layout.streams} + {w.slot}]", "part = 1")
        w.line(f"firing = I[{flags} + {r.FIRINGS}]", f"I[{flags} + {r.FIRINGS}] = firing + 1")
    _declare_locals(w, event)
    w.line("rounds = 0")
    if event.name not in w.structure.recorded:
        tally(w, "count", event.name, Val("1.0", "real"), w.member)
    if not event.branches:
        _block(w, event.do)
        return
    u = w.variable(w.call(runtime.uniform, "stream, firing, 1"))
    taken, _ = choose(w, [branch.p for branch in event.branches], u, "branch probabilities")
    w.line(f"I[{r.BRANCH}] = {taken}")
    _block(w, event.do)
    w.cases(taken, range(len(event.branches)), lambda k: _block(w, event.branches[k].do))


def _declare_locals(w: Writer, event: Event) -> None:
    for statement in statements(whole_effect(event)):
        local = getattr(statement, "target", getattr(statement, "counter", None))
        if isinstance(local, Local) and local.name not in w.locals:
            if w.structure.is_real(local, event.name):
                w.locals[local.name] = Val(
                    w.variable("0.0"), "real", w.variable("0") if w.carries(local) else None
                )
            else:
                w.locals[local.name] = Val(w.variable("0"), "int")


def _block(w: Writer, block: Block) -> None:
    for statement in block:
        w.is_eager = any(isinstance(part, Pop) for expr in operands(statement) for part in walk(expr))
        _statement(w, statement)
    w.is_eager = False


def _statement(w: Writer, statement: Statement) -> None:
    match statement:
        case Assign():
            _assign(w, statement)
        case Insert():
            _insert(w, statement)
        case Discard():
            value(w, statement.value)
        case If():
            with w.block(f"if {truth(w, statement.test)}"):
                _block(w, statement.then)
            if statement.otherwise:
                with w.block("else"):
                    _block(w, statement.otherwise)
        case For():
            _loop(w, statement)
        case Record():
            _record(w, statement)
        case Call():
            number = w.program.callable_number(statement.function, w.place)
            w.line(f"V[{r.HOOK}].effect({number}, F, I, G, V, {w.member})")
            w.program.watchers.touch_all(w)
        case Fail():
            w.line(w.failure(lambda values, state: statement.describe(state())))


def _stored_value(w: Writer, target: Expr, expr: Expr) -> Val:
    if w.structure.is_real(root(target), w.event):
        return w.fix(real(w, expr))
    found = w.fix(as_number(value(w, expr)))
    if _may_be_large(expr):
        w.fail_if(f"abs({found.code}) > {LARGEST_INTEGER}", f"`{expr}` {TOO_LARGE}")
    return found


def _may_be_large(expr: Expr) -> bool:
    if isinstance(expr, Draw):
        return True
    if not isinstance(expr, Op):
        return False
    steps = [part for part in expr.arguments if isinstance(part, Number) and abs(part.value) < _SMALL_STEP]
    return (expr.name in ("+", "-") and not steps) or any(map(_may_be_large, expr.arguments))


def _assign(w: Writer, statement: Assign) -> None:
    target = statement.target
    found = _stored_value(w, target, statement.value)
    if isinstance(target, Local):
        local = w.locals[target.name]
        w.line(f"{local.code} = {found.code}")
        if local.node:
            w.line(f"{local.node} = {found.node or 0}")
    else:
        _store(w, target, *locate(w, target), found)


def _insert(w: Writer, statement: Insert) -> None:
    found = _stored_value(w, statement.target, statement.value)
    header, row = list_header(w, statement.target)
    cause = (
        f"`{root(statement.target)}` has grown to {r.LONGEST_LIST:,} items, the limit; is the model stable?"
    )
    w.fail_if(f"I[{header} + {r.LIST_LENGTH}] >= {r.LONGEST_LIST}", cause)
    cell = w.checked(w.call(runtime.list_insert, "F, I, G, V", header, integer(w, statement.index)))
    _store(w, statement.target, "F", cell, row, found)


def _store(w: Writer, target: Expr, buffer: str, cell: str, index: str, found: Val) -> None:
    w.line(f"{buffer}[{cell}] = {(as_real(found) if buffer == 'F' else found).code}")
    if w.carries(root(target)):
        w.line(f"G[{cell}] = {found.node or 0}")
    w.program.watchers.touch(w, root(target), index)


def _loop(w: Writer, loop: For) -> None:
    start = w.variable(integer(w, loop.start))
    counter, stop = w.name(), w.variable(integer(w, loop.stop))
    w.line(f"rounds += max(0, {stop} - {start})")
    w.fail_if(f"rounds > {_MOST_ROUNDS}", f"its loops have more than {_MOST_ROUNDS:,} rounds, the limit")
    with w.block(f"for {counter} in range({start}, {stop})"):
        w.line(f"{w.locals[loop.counter.name].code} = {counter}")
        if loop.unless is not None:
            w.line(f"if {truth(w, loop.unless)}: break")
        _block(w, loop.body)


def _record(w: Writer, record: Record) -> None:
    found = w.fix(real(w, record.value))
    member = None if record.member is None else w.temp(integer(w, record.member))
    tally(w, "count", record.name, Val("1.0", "real"), member)
    tally(w, "total", record.name, found, member)
    if w.recorder.live:
        number = list(w.structure.recorded).index(record.name)
        w.line(f"if V[{r.HOOK}].records is not None: V[{r.HOOK}].note({number}, {found.code}, {member})")
