"""A function rewritten so that it can run on terms: each branch, loop and call goes through a frame.

if n > 0:             def then():
    x = f(n)     ->       nonlocal x
                          x = frame.resolve(f)(n)
                      frame.branch(n > 0, then, None, ("x",))
"""

from __future__ import annotations

import ast
import dis
import inspect
import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

from gsmp.engine.lowering.terms import Unlowerable
from gsmp.kernels import MARKS

_FRAME = "frame_"
# All that users' code may hold. Anything else could have an effect that happens once, and not in each run.
_PLAIN = (
    *(ast.Assign, ast.AugAssign, ast.AnnAssign, ast.Expr, ast.Pass, ast.Return),
    *(ast.If, ast.For, ast.While, ast.Break, ast.Continue),
    *(ast.Name, ast.Attribute, ast.Subscript, ast.Constant, ast.Tuple, ast.Call, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.expr_context),
)


def parsed(function: Callable[..., Any]) -> ast.FunctionDef:
    """The tree of one of our own functions, from its file as that was at import."""
    lines, first = MARKS[function].lines, function.__code__.co_firstlineno - 1
    margin = " " * (len(lines[first]) - len(lines[first].lstrip()))
    end = next(k for k in range(first, len(lines)) if lines[k].lstrip().startswith("def ")) + 1
    while end < len(lines) and (not lines[end] or lines[end].startswith((margin + " ", margin + ")"))):
        end += 1
    tree = ast.parse("\n" * first + "\n".join(line[len(margin) :] for line in lines[first:end])).body[0]
    assert isinstance(tree, ast.FunctionDef)
    return tree


@lru_cache(maxsize=1024)
def rewritten(function: FunctionType, keeps_names: bool) -> Callable[..., Any]:
    """`function` with a frame as its first argument."""
    is_foreign = function not in MARKS
    tree = _users_tree(function) if is_foreign else parsed(function)
    code = _compiled(_Rewriter(tree, is_foreign, keeps_names).function(), function.__code__)
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    closure = tuple(cells[name] for name in code.co_freevars)
    twin = FunctionType(code, function.__globals__, function.__name__, function.__defaults__, closure)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _users_tree(function: FunctionType) -> ast.FunctionDef:
    try:
        lines, first = inspect.getsourcelines(function.__code__)
        tree = ast.parse("\n" * (first - 1) + textwrap.dedent("".join(lines))).body[0]
    except (OSError, SyntaxError):
        raise Unlowerable(f"the source of {function.__name__} cannot be found") from None
    if not isinstance(tree, ast.FunctionDef):
        raise Unlowerable(f"{function.__name__} is not written with `def`")
    for part in (part for statement in tree.body for part in ast.walk(statement)):
        is_item_stored = isinstance(part, ast.Subscript) and isinstance(part.ctx, ast.Store)
        is_loop_with_else = isinstance(part, ast.For | ast.While) and bool(part.orelse)
        if is_item_stored or is_loop_with_else or not isinstance(part, _PLAIN):
            raise Unlowerable(f"{function.__name__} has `{ast.unparse(part).splitlines()[0]}`")
    if list(_essence(_compiled(tree, function.__code__))) != list(_essence(function.__code__)):
        raise Unlowerable(f"the source of {function.__name__} has changed since it was run")
    return tree


def _essence(code: CodeType) -> Iterator[tuple[str, str]]:
    """The bytecode, without what depends on the rest of the file."""
    for step in dis.get_instructions(code):
        if step.opname not in ("PUSH_NULL", "EXTENDED_ARG"):
            yield (
                step.opname.replace("METHOD", "ATTR"),
                "" if step.opcode in dis.hasjrel else repr(step.argval),
            )


def _compiled(tree: ast.FunctionDef, original: CodeType) -> CodeType:
    """The code of `tree`, with the same free variables in reach as the original had."""
    tree.decorator_list, tree.returns, tree.args.defaults = [], None, []
    for argument in (*tree.args.args, *tree.args.kwonlyargs, tree.args.vararg, tree.args.kwarg):
        if argument:
            argument.annotation = None
    outer = _Maker(tree).define("outer", original.co_freevars, [tree])
    tree.name = original.co_name + "_"  # so that a recursive call still finds the original
    found = compile(ast.Module([outer], []), original.co_filename, "exec", dont_inherit=True)
    for _ in range(2):
        found = next(part for part in found.co_consts if isinstance(part, CodeType))
    return found


class _Maker:
    """Makes nodes at the place of another."""

    def __init__(self, at: Any) -> None:
        self.at: dict[str, Any] = {"lineno": at.lineno, "col_offset": 0}

    def name(self, name: str) -> ast.Name:
        return ast.Name(name, ast.Load(), **self.at)

    def constant(self, value: Any) -> ast.Constant:
        return ast.Constant(value, **self.at)

    def ask(self, method: str, *arguments: ast.expr) -> ast.Call:
        function = ast.Attribute(self.name(_FRAME), method, ast.Load(), **self.at)
        return ast.Call(function, list(arguments), [], **self.at)

    def tell(self, method: str, *arguments: ast.expr) -> ast.stmt:
        return ast.Expr(self.ask(method, *arguments), **self.at)

    def later(self, body: ast.expr) -> ast.Lambda:
        return ast.Lambda(self._arguments(()), body, **self.at)

    def define(self, name: str, arguments: Sequence[str], body: list[ast.stmt]) -> ast.FunctionDef:
        tree = ast.FunctionDef(name, self._arguments(arguments), body, [], **self.at)
        vars(tree).setdefault("type_params", [])
        return tree

    def _arguments(self, names: Sequence[str]) -> ast.arguments:
        return ast.arguments([], [ast.arg(name, **self.at) for name in names], None, [], [], None, [])


class _Rewriter(ast.NodeTransformer):
    def __init__(self, tree: ast.FunctionDef, is_foreign: bool, keeps_names: bool) -> None:
        self._tree, self._is_foreign, self._keeps_names = tree, is_foreign, keeps_names
        self._assigned: dict[str, None] = {}
        self._depth = 0

    def function(self) -> ast.FunctionDef:
        tree, make = self._tree, _Maker(self._tree)
        body = self._block(tree.body)
        # A bare annotation makes a name local, so that the inner functions can share it.
        declared: list[ast.stmt] = [
            ast.AnnAssign(ast.Name(name, ast.Store(), **make.at), make.constant(0), None, 1, **make.at)
            for name in self._assigned
        ]
        tree.body = declared + body
        tree.args.args.insert(0, ast.arg(_FRAME, **make.at))
        return tree

    def _block(self, statements: Sequence[ast.stmt]) -> list[ast.stmt]:
        block: list[ast.stmt] = []
        for statement in statements:
            found = self.visit(statement)
            block += found if isinstance(found, list) else [found]
        return block

    def _inner(self, make: _Maker, arguments: Sequence[str], **bodies: list[ast.stmt]) -> tuple[Any, Any]:
        """A function for each of `bodies`, and the names of the locals that they assign to."""
        outer, self._assigned = self._assigned, {}
        self._depth += 1
        blocks = {name: self._block(body) for name, body in bodies.items() if body}
        self._depth -= 1
        names, self._assigned = list(self._assigned), outer | self._assigned
        shared: list[ast.stmt] = [ast.Nonlocal(names, **make.at)] if names else []
        functions = [make.define(name, arguments, shared + block) for name, block in blocks.items()]
        return functions, make.constant(tuple(names))

    def visit_Name(self, tree: ast.Name) -> ast.AST:
        if isinstance(tree.ctx, ast.Store):
            self._assigned[tree.id] = None
        return tree

    def visit_MatchAs(self, tree: ast.MatchAs) -> ast.AST:
        if tree.name:
            self._assigned[tree.name] = None
        return self.generic_visit(tree)

    def visit_Constant(self, tree: ast.Constant) -> ast.AST:
        return tree

    def visit_comprehension(self, tree: ast.comprehension) -> ast.AST:
        tree.iter = self.visit(tree.iter)
        return tree

    def visit_Attribute(self, tree: ast.Attribute) -> ast.AST:
        tree.value = self.visit(tree.value)
        if self._is_foreign and isinstance(tree.ctx, ast.Store):
            make = _Maker(tree)
            tree.value = make.ask("with_field", tree.value, make.constant(tree.attr))
        return tree

    def visit_Assign(self, tree: ast.Assign) -> ast.AST:
        self.generic_visit(tree)
        if self._keeps_names and isinstance(target := tree.targets[0], ast.Name):
            make = _Maker(tree)
            tree.value = make.ask("named", tree.value, make.constant(target.id))
        return tree

    def visit_AugAssign(self, tree: ast.AugAssign) -> ast.AST:
        self.generic_visit(tree)
        if self._is_foreign:
            tree.value = _Maker(tree).ask("number", tree.value)
        return tree

    def visit_AnnAssign(self, tree: ast.AnnAssign) -> Any:
        at = _Maker(tree).at
        return self.visit(ast.Assign([tree.target], tree.value, **at)) if tree.value else ast.Pass(**at)

    def visit_If(self, tree: ast.If) -> list[ast.stmt]:
        make, test = _Maker(tree), self.visit(tree.test)
        arms, names = self._inner(make, (), then_=tree.body, else_=tree.orelse)
        otherwise = make.name("else_") if tree.orelse else make.constant(None)
        return [*arms, make.tell("branch", test, make.name("then_"), otherwise, names)]

    def visit_While(self, tree: ast.While) -> list[ast.stmt]:
        make = _Maker(tree)
        test = ast.If(ast.UnaryOp(ast.Not(), tree.test, **make.at), [ast.Break(**make.at)], [], **make.at)
        body, names = self._inner(make, (), body_=[test, *tree.body])
        return [*body, make.tell("repeat", make.name("body_"), names)]

    def visit_For(self, tree: ast.For) -> list[ast.stmt]:
        make, items = _Maker(tree), self.visit(tree.iter)
        take = ast.Assign([tree.target], make.name("item_"), **make.at)
        own = {part.id for part in ast.walk(tree.target) if isinstance(part, ast.Name)}
        body, names = self._inner(make, ("item_",), body_=[take, *tree.body])
        return [*body, make.tell("iterate", items, make.name("body_"), names, make.constant(frozenset(own)))]

    def visit_Return(self, tree: ast.Return) -> ast.AST:
        make = _Maker(tree)
        tree.value = self.visit(tree.value) if tree.value else make.constant(None)
        return make.tell("leave", tree.value) if self._depth else tree

    def visit_Break(self, tree: ast.Break) -> ast.AST:
        return _Maker(tree).tell("jump", _Maker(tree).constant("break"))

    def visit_Continue(self, tree: ast.Continue) -> ast.AST:
        return _Maker(tree).tell("jump", _Maker(tree).constant("continue"))

    def visit_Call(self, tree: ast.Call) -> ast.AST:
        make = _Maker(tree)
        if isinstance(tree.func, ast.Name) and tree.func.id == "super":  # inner functions have no `self`
            tree.args = [make.name("__class__"), make.name(self._tree.args.args[0].arg)]
            return tree
        self.generic_visit(tree)
        tree.func = make.ask("resolve", tree.func)
        return tree

    def visit_IfExp(self, tree: ast.IfExp) -> ast.AST:
        self.generic_visit(tree)
        make = _Maker(tree)
        return make.ask("choose", tree.test, make.later(tree.body), make.later(tree.orelse))

    def visit_BoolOp(self, tree: ast.BoolOp) -> ast.AST:
        self.generic_visit(tree)
        return _joined(_Maker(tree), "and" if isinstance(tree.op, ast.And) else "or", tree.values)

    def visit_UnaryOp(self, tree: ast.UnaryOp) -> ast.AST:
        self.generic_visit(tree)
        return _Maker(tree).ask("negate", tree.operand) if isinstance(tree.op, ast.Not) else tree

    def visit_Compare(self, tree: ast.Compare) -> ast.AST:
        self.generic_visit(tree)
        make, operands = _Maker(tree), [tree.left, *tree.comparators]
        if len(tree.ops) > 1 and any(isinstance(part, ast.Call) for part in operands[1:-1]):
            raise Unlowerable(f"line {tree.lineno} has a call in the middle of a chain of comparisons")
        links = [ast.Compare(a, [op], [b], **make.at) for a, op, b in zip(operands, tree.ops, operands[1:])]  # noqa: B905
        return _joined(make, "and", links)


def _joined(make: _Maker, word: str, parts: Sequence[ast.expr]) -> ast.expr:
    joined = parts[0]
    for part in parts[1:]:
        joined = make.ask("connect", make.constant(word), joined, make.later(part))
    return joined
