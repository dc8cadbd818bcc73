"""The statements that effects are made of."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Local, Place, Pop, node


class Statement:
    """One step of an effect."""

    def __repr__(self) -> str:
        from gsmp.printing import show_statement

        return show_statement(self)


Block: TypeAlias = tuple[Statement, ...]
Effect: TypeAlias = "Statement | Expr | Callable[..., None] | Sequence[Effect] | None"


@node
class Assign(Statement):
    """`target = value`. The value is evaluated first."""

    target: Place
    value: Expr


@node
class Insert(Statement):
    """`target.insert(index, value)`. The value is evaluated first; `append` has index `len(target)`."""

    target: Place
    index: Expr
    value: Expr


@node
class Discard(Statement):
    """A `pop` whose value is not used."""

    value: Expr


@node
class If(Statement):
    test: Expr
    then: Block
    otherwise: Block = ()


@node
class For(Statement):
    """`for counter in range(start, stop)`, left early once `unless` holds at the top of a round."""

    counter: Local
    start: Expr
    stop: Expr
    body: Block
    unless: Expr | None = None


@node
class Record(Statement):
    """Add `value` to the tally `name`, and to its cell `member` if that is given."""

    name: str
    value: Expr
    member: Expr | None = None


@node
class Call(Statement):
    """A Python function that changes the state it is given."""

    function: Callable[..., Any]


@node
class Fail(Statement):
    """End the run with an error. `describe` makes the message from the state, a dict by name."""

    describe: Callable[[dict[str, Any]], str]


def as_block(effect: Effect) -> Block:
    """Flatten what a user may pass as `do`."""
    if effect is None:
        return ()
    if isinstance(effect, Statement):
        return (effect,)
    if isinstance(effect, Pop):
        return (Discard(effect),)
    if isinstance(effect, list | tuple):
        return tuple(statement for part in effect for statement in as_block(part))
    if callable(effect):
        return (Call(effect),)
    raise ModelError(f"`{effect!r}` is not an effect; use set, add, append, pop, record or a function")


def statements(block: Block) -> Iterator[Statement]:
    """Every statement of `block`, nested ones too, in the order written."""
    for statement in block:
        yield statement
        if isinstance(statement, If):
            yield from statements(statement.then + statement.otherwise)
        elif isinstance(statement, For):
            yield from statements(statement.body)


def operands(statement: Statement) -> tuple[Expr, ...]:
    """The expressions that `statement` itself holds, its target included."""
    return tuple(value for value in vars(statement).values() if isinstance(value, Expr))
