"""The statements that effects are made of."""

from __future__ import annotations

import copy
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from gsmp.errors import ModelError
from gsmp.expressions import Assign as Assign
from gsmp.expressions import Expr, Local, Pop, Statement, node
from gsmp.expressions import Insert as Insert
from gsmp.printing import function_text

Block: TypeAlias = tuple[Statement, ...]
Effect: TypeAlias = "Statement | Expr | Callable[..., None] | Sequence[Effect] | None"


@node
class Discard(Statement):
    """A `pop` whose value is not used."""

    value: Expr

    def __repr__(self) -> str:
        return repr(self.value)


@node
class If(Statement):
    test: Expr
    then: Block
    otherwise: Block = ()

    def __repr__(self) -> str:
        text = f"if {self.test}:\n{_indented(self.then)}"
        match self.otherwise:
            case ():
                return text
            case (If() as following,):
                return f"{text}\nel{following}"
        return f"{text}\nelse:\n{_indented(self.otherwise)}"


@node
class For(Statement):
    """`for counter in range(start, stop)`, left early once `unless` holds at the start of an iteration."""

    counter: Local
    start: Expr
    stop: Expr
    body: Block
    unless: Expr | None = None

    def __repr__(self) -> str:
        leave = "" if self.unless is None else f"    if {self.unless}:\n        break\n"
        return f"for {self.counter} in range({self.start}, {self.stop}):\n{leave}{_indented(self.body)}"


@node
class Record(Statement):
    """Add `value` to the tally `name`, and to its cell `member` if that is given.

    In results by period it belongs to the time `at`, such as a job's arrival; by default that is now.
    """

    name: str
    value: Expr
    member: Expr | None = None
    at: Expr | None = None

    def __repr__(self) -> str:
        member = "" if self.member is None else f", {self.member}"
        at = "" if self.at is None else f", at={self.at}"
        return f"record({self.name!r}, {self.value}{member}{at})"


@node
class Call(Statement):
    """A Python function that changes the state it is given."""

    function: Callable[..., Any]

    def __repr__(self) -> str:
        return function_text(self.function)


@node
class Fail(Statement):
    """End the run with an error. `describe` makes the message from the state, a dict by name."""

    describe: Callable[[dict[str, Any]], str]

    def __repr__(self) -> str:
        return "<end the run with an error>"


@node
class Outgrow(Statement):
    """Give up the path, and take it again on `model.enlarged(pool)`."""

    pool: str

    def __repr__(self) -> str:
        return f"<make more room for {self.pool}>"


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


def located(block: Block, place: str) -> Block:
    """`block`, of which messages say that it stands at `place`. Parts that have a place keep theirs."""

    def copied(statement: Statement) -> Statement:
        twin = copy.copy(statement)
        vars(twin)["place"] = place
        for name, part in vars(statement).items():
            if isinstance(statement, If | For) and isinstance(part, tuple):
                vars(twin)[name] = located(part, place)
        return twin

    return tuple(statement if statement.place else copied(statement) for statement in block)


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


def _indented(block: Block) -> str:
    return textwrap.indent("\n".join(map(repr, block)) or "pass", "    ")
