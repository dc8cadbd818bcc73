"""Effects: statements, their locals, and Python's order of evaluation."""

from __future__ import annotations

import ast
from dataclasses import dataclass, field

from gsmp.errors import ModelError, unknown
from gsmp.expressions import Expr, Item, Local, Number, Op, Parameter, Place, Pop, Variable, root, walk
from gsmp.model import Model
from gsmp.parsing.names import declared, dotted
from gsmp.parsing.syntax import MAX_NESTED_LOOPS, MAX_NESTED_STATEMENTS, statement_trees
from gsmp.parsing.values import BUILT_IN, Parser, has_side_effect
from gsmp.statements import Assign, Block, Discard, For, If, Record, Statement
from gsmp.static import is_static


@dataclass
class _Loop:
    counter: str
    left: Local  # set by `break`
    breaks: int = 0
    reads: set[str] = field(default_factory=set)


class EffectParser(Parser):
    """Turns one event's effects into blocks. A branch may read the locals that the event's `do` has set."""

    def __init__(self, model: Model, family: bool = False) -> None:
        super().__init__(model, family)
        self._locals: set[str] = set()
        self._assigned: set[str] = set()  # set on every path to this point
        self._unread: dict[str, None] = {}  # not read since they were last set
        self._loops: list[_Loop] = []
        self._level = self._temporaries = 0

    def effect(self, text: str) -> Block:
        """The statements of `text`."""
        self.source, body = statement_trees(text)
        return self._block(body)

    def branch(self, text: str) -> Block:
        """The statements of a branch, whose locals no other branch sees."""
        assigned = set(self._assigned)
        block = self.effect(text)
        self._assigned = assigned
        self._check_read([name for name in self._unread if name not in assigned])
        return block

    def check_locals_are_read(self) -> None:
        """Refuse a name that is set and never read, as it is most likely a misspelt state variable."""
        self._check_read(list(self._unread))

    def name(self, name: str) -> Expr:
        if name not in self._locals or name in self.bound:
            return super().name(name)
        if name not in self._assigned:
            raise ModelError(f"`{name}` may be read before it is set; " + self._not_state(name))
        self._unread.pop(name, None)
        for loop in self._loops:
            loop.reads.add(name)
        return Local(name)

    def known_names(self) -> list[str]:
        return super().known_names() + sorted(self._assigned)

    def _check_read(self, unread: list[str]) -> None:
        if unread:
            raise ModelError(f"`{unread[0]}` is set but never read; " + self._not_state(unread[0]))

    def _not_state(self, name: str) -> str:
        message = unknown("state variable", name, self.model.initial)
        if "did you mean" in message:
            return message[message.index("did you mean") :]
        return "to keep a value between events, declare it as state"

    def _block(self, body: list[ast.stmt]) -> Block:
        if self._level > MAX_NESTED_STATEMENTS:
            raise ModelError(
                f"statements nest more than {MAX_NESTED_STATEMENTS} deep, counting each `elif` as a level; "
                "look the cases up in a table"
            )
        self._level += 1
        block: list[Statement] = []
        for position, node in enumerate(body):
            breaks = self._loops[-1].breaks if self._loops else 0
            block += self._statement(node)
            if self._loops and self._loops[-1].breaks > breaks and (rest := body[position + 1 :]):
                block.append(If(~self._loops[-1].left, self._block(rest)))
                break
        self._level -= 1
        return tuple(block)

    def _statement(self, node: ast.stmt) -> list[Statement]:
        match node:
            case ast.Pass():
                return []
            case ast.Assign():
                return self._assignment(node)
            case ast.AugAssign():
                return self._update(node)
            case ast.If():
                test, before = self.value(node.test), set(self._assigned)
                then = self._block(node.body)
                after_then, self._assigned = self._assigned, before
                otherwise = self._block(node.orelse)
                self._assigned &= after_then
                return [If(test, then, otherwise)]
            case ast.For():
                return self._loop(node)
            case ast.Break() if self._loops:
                self._loops[-1].breaks += 1
                return [self._loops[-1].left.set(1)]
            case ast.Expr(value=ast.Call(func=ast.Name(id="record")) as call):
                return [self._record(call)]
            case ast.Expr(value=ast.Call(func=ast.Attribute(value=base, attr="append" | "insert")) as call):
                return self._insertion(base, call)
            case ast.Expr():
                if isinstance(value := self.value(node.value), Pop):
                    return [Discard(value)]
                raise ModelError(f"{self.quote(node)} changes nothing; assign with `=` or `+=`")
        raise ModelError(
            f"{self.quote(node)} is not allowed in an effect, "
            "which has assignments, if, for, append, insert, pop and record"
        )

    def _assignment(self, node: ast.Assign) -> list[Statement]:
        steps: list[Statement] = []
        match node.targets, node.value:
            case [ast.Tuple(elts=targets)], ast.Tuple(elts=parts) if len(targets) == len(parts):
                values = [self._in_temporary(self.value(part), steps) for part in parts]
            case [_] as targets, _:
                values = [self.value(node.value)]
            case targets, _:
                values = [self._in_temporary(self.value(node.value), steps)] * len(targets)
        for target, value in zip(targets, values, strict=True):
            steps.append(Assign(self._target(target), value))
        return steps

    def _update(self, node: ast.AugAssign) -> list[Statement]:
        name, value = self.operator(node.op, node), self.value(node.value)
        if isinstance(node.target, ast.Name) and node.target.id not in self._assigned:
            self.name(node.target.id)  # an update reads its target first
        steps: list[Statement] = []
        target = self._with_fixed_indices(self._target(node.target), value, steps)
        return [*steps, Assign(target, Op(name, (target, value)))]

    def _insertion(self, base: ast.expr, call: ast.Call) -> list[Statement]:
        assert isinstance(call.func, ast.Attribute)
        size, usage = (1, "list.append(x)") if call.func.attr == "append" else (2, "list.insert(index, x)")
        *index, value = map(self.value, self.arguments(call, size, size, usage))
        steps: list[Statement] = []
        target = self._with_fixed_indices(self._state(base), sum(index, value), steps)
        if not index:
            return [*steps, target.append(value)]
        position = (
            self._in_temporary(index[0], steps)
            if has_side_effect(value) or has_side_effect(index[0])
            else index[0]
        )
        return [*steps, target.insert(position, value)]

    def _record(self, call: ast.Call) -> Statement:
        times = [keyword.value for keyword in call.keywords if keyword.arg == "at"]
        if len(times) == len(call.keywords) == 1:
            call = ast.copy_location(ast.Call(call.func, call.args, []), call)
        name, *rest = self.arguments(call, 1, 3, "record('name', value) or record('name', value, index)")
        if not (isinstance(name, ast.Constant) and isinstance(name.value, str) and name.value):
            raise ModelError(f"{self.quote(call)} needs a name in quotes first, as in record('wait', x)")
        if not name.value.isprintable():
            raise ModelError(f"the recorded name {name.value!r} holds a character that cannot be printed")
        value, *member = map(self.value, rest) if rest else [Number(1)]
        return Record(name.value, value, member[0] if member else None, *map(self.value, times))

    def _loop(self, node: ast.For) -> list[Statement]:
        match node:
            case ast.For(ast.Name(id=name), ast.Call(func=ast.Name(id="range")) as call, orelse=[]):
                ends = list(map(self.value, self.arguments(call, 1, 2, "range(stop) or range(start, stop)")))
            case _:
                raise ModelError(
                    f"{self.quote(node)}: a loop is `for j in range(start, stop):`, with no else"
                )
        if len(self._loops) == MAX_NESTED_LOOPS:
            raise ModelError(f"loops nest more than {MAX_NESTED_LOOPS} deep")
        before = self._assigned - {name}
        counter = self._target(node.target)
        if not isinstance(counter, Local):
            raise ModelError(f"`{name}` is state, so a loop's counter needs another name")
        del self._unread[name]
        self._loops.append(loop := _Loop(name, self._temporary()))
        body = self._block(node.body)
        self._loops.pop()
        self._assigned &= before
        for read in loop.reads & before:  # the next iteration may read what this one has set
            self._unread.pop(read, None)
        start, stop = [Number(0), *ends][-2:]
        if loop.breaks:
            return [loop.left.set(0), For(counter, start, stop, body, loop.left)]
        return [For(counter, start, stop, body)]

    def _target(self, node: ast.expr) -> Place:
        if not isinstance(node, ast.Name) or declared(node.id, self.model) is not None:
            return self._state(node)
        if (
            node.id in self.bound
            or node.id in BUILT_IN
            or any(node.id == loop.counter for loop in self._loops)
        ):
            raise ModelError(f"`{node.id}` has a meaning of its own here, and cannot be set")
        self._locals.add(node.id)
        self._assigned.add(node.id)
        self._unread[node.id] = None
        return Local(node.id)

    def _state(self, node: ast.expr) -> Place:
        base = node
        while isinstance(base, ast.Subscript):
            base = base.value
        if dotted(base) is None:
            raise ModelError(f"{self.quote(node)} cannot be set; an effect changes state variables")
        holder = self.value(base)
        if not isinstance(root(holder), Variable):
            kind = "a parameter" if isinstance(holder, Parameter) else "not state"
            raise ModelError(f"{self.quote(base)} is {kind}, so an effect cannot change it; declare state")
        place = self.value(node)
        assert isinstance(place, Place)
        return place

    def _with_fixed_indices(self, target: Place, later: Expr, steps: list[Statement]) -> Place:
        """`target` with its indices worked out once and before `later`, as Python does."""
        if not isinstance(target, Item) or not (
            has_side_effect(target) or any(isinstance(e, Pop) for e in walk(later))
        ):
            return target
        assert isinstance(target.base, Place)
        base = self._with_fixed_indices(target.base, target.index + later, steps)
        return Item(base, self._in_temporary(target.index, steps))

    def _in_temporary(self, value: Expr, steps: list[Statement]) -> Expr:
        """A local that holds the present `value`, unless that cannot change."""
        if is_static(value, member=True):
            return value
        steps.append(Assign(holder := self._temporary(), value))
        return holder

    def _temporary(self) -> Local:
        self._temporaries += 1
        return Local(f"held#{self._temporaries}")  # no text can spell this name
