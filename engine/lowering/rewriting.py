"""A function rewritten so that it can run on terms: each branch, loop and call goes through a frame.

if n > 0:             def then():
    x = f(n)     ->       nonlocal x
                          x = frame.resolve(f)(n)
                      frame.branch(n > 0, then, None, ("x",))
"""

from __future__ import annotations

import ast
import copy
import dis
import gc
import inspect
import textwrap
import threading
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

from gsmp.engine.lowering.terms import Unlowerable
from gsmp.kernels import MARKS

# No name in the source can be one of these.
_FRAME, _THEN, _ELSE, _BODY, _ITEM = "<frame>", "<then>", "<else>", "<body>", "<item>"
_OPERATORS = {
    "Mult": "mul",
    "MatMult": "matmul",
    "Div": "truediv",
    "BitAnd": "and_",
    "BitOr": "or_",
    "BitXor": "xor",
}
# The source of users' functions, by their code. It is sent to processes that lack the file or the notebook.
SOURCES: dict[tuple[Any, ...], str] = {}
# All that users' code may hold. Anything else could have an effect that happens once, and not in each run.
_PLAIN = (
    *(ast.Assign, ast.AugAssign, ast.AnnAssign, ast.Expr, ast.Pass, ast.Return),
    *(ast.If, ast.For, ast.While, ast.Break, ast.Continue),
    *(ast.Name, ast.Attribute, ast.Subscript, ast.Constant, ast.Tuple, ast.Call, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.expr_context),
)


_parsing = threading.Lock()


def parse(source: str) -> ast.Module:
    """Python 3.11's parser fails if a garbage collection lets another thread parse in the meantime."""
    with _parsing:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return ast.parse(source)
        finally:
            if was_collecting:
                gc.enable()


def parsed(function: Callable[..., Any]) -> ast.FunctionDef:
    """The tree of one of our own functions, from its file as that was at import."""
    lines, first = MARKS[function].lines, function.__code__.co_firstlineno - 1
    margin = " " * (len(lines[first]) - len(lines[first].lstrip()))
    end = next(k for k in range(first, len(lines)) if lines[k].lstrip().startswith("def ")) + 1
    while end < len(lines) and (not lines[end] or lines[end].startswith((margin + " ", margin + ")"))):
        end += 1
    tree = parse("\n" * first + "\n".join(line[len(margin) :] for line in lines[first:end])).body[0]
    assert isinstance(tree, ast.FunctionDef)
    return tree


def rewritten(function: FunctionType, keeps_names: bool) -> Callable[..., Any]:
    """`function` with a frame as its first argument."""
    code = _rewritten_code(function, function.__code__, keeps_names)
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    closure = tuple(cells[name] for name in code.co_freevars)
    twin = FunctionType(code, function.__globals__, function.__name__, function.__defaults__, closure)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


@lru_cache(maxsize=1024)
def _rewritten_code(function: FunctionType, code: CodeType, keeps_names: bool) -> CodeType:
    """`code` is in the key because a notebook's autoreload gives an old function new code."""
    if function in MARKS:
        return _compiled(_Rewriter(parsed(function), keeps_names).function(), code)
    return _compiled(_ForeignRewriter(_users_tree(function), keeps_names).function(), code)


def _users_tree(function: FunctionType) -> ast.FunctionDef:
    code = function.__code__
    key = (code.co_firstlineno, _essence(code))  # cloudpickle drops the name of the file
    try:
        source = SOURCES.get(key) or textwrap.dedent(inspect.getsource(code))
        tree = parse("\n" * (code.co_firstlineno - 1) + source).body[0]
    except (OSError, SyntaxError):
        raise Unlowerable(f"the source of {function.__name__} cannot be found") from None
    if not isinstance(tree, ast.FunctionDef):
        raise Unlowerable(f"{function.__name__} is not written with `def`")
    for part in (part for statement in tree.body for part in ast.walk(statement)):
        is_item_stored = isinstance(part, ast.Subscript) and isinstance(part.ctx, ast.Store)
        is_loop_with_else = isinstance(part, ast.For | ast.While) and bool(part.orelse)
        if is_item_stored or is_loop_with_else or not isinstance(part, _PLAIN):
            raise Unlowerable(f"{function.__name__} has `{ast.unparse(part).splitlines()[0]}`")
    if _essence(_compiled(tree, code)) != _essence(code):
        raise Unlowerable(f"the source of {function.__name__} has changed since it was run")
    SOURCES[key] = source
    return tree


def _essence(code: CodeType) -> tuple[Any, ...]:
    """The arguments and the bytecode, without what depends on the rest of the file."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in ("PUSH_NULL", "EXTENDED_ARG")]
    offsets = [step.offset for step in steps]
    operations = [
        (
            step.opname.replace("METHOD", "ATTR"),
            bisect_left(offsets, step.argval) if step.opcode in dis.hasjrel else repr(step.argval),
        )
        for step in steps
    ]
    return code.co_argcount, code.co_varnames, *operations


def _compiled(tree: ast.FunctionDef, original: CodeType) -> CodeType:
    """The code of `tree`, with the same free variables in reach as the original had."""
    tree.decorator_list, tree.returns, tree.args.defaults = [], None, []
    for argument in (
        *tree.args.posonlyargs,
        *tree.args.args,
        *tree.args.kwonlyargs,
        tree.args.vararg,
        tree.args.kwarg,
    ):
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
    def __init__(self, tree: ast.FunctionDef, keeps_names: bool) -> None:
        self._tree, self._keeps_names = tree, keeps_names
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
        tree.args.posonlyargs.insert(0, ast.arg(_FRAME, **make.at))
        return tree

    def _block(self, statements: Sequence[ast.stmt]) -> list[ast.stmt]:
        block: list[ast.stmt] = []
        for statement in statements:
            found = self.visit(statement)
            block += found if isinstance(found, list) else [found]
        return block

    def _inner(
        self, make: _Maker, arguments: Sequence[str], bodies: dict[str, list[ast.stmt]]
    ) -> tuple[Any, Any]:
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

    def visit_Assign(self, tree: ast.Assign) -> ast.AST:
        self.generic_visit(tree)
        if self._keeps_names and isinstance(target := tree.targets[0], ast.Name):
            make = _Maker(tree)
            tree.value = make.ask("named", tree.value, make.constant(target.id))
        return tree

    def visit_AnnAssign(self, tree: ast.AnnAssign) -> Any:
        at = _Maker(tree).at
        return self.visit(ast.Assign([tree.target], tree.value, **at)) if tree.value else ast.Pass(**at)

    def visit_If(self, tree: ast.If) -> list[ast.stmt]:
        make, test = _Maker(tree), self.visit(tree.test)
        arms, names = self._inner(make, (), {_THEN: tree.body, _ELSE: tree.orelse})
        otherwise = make.name(_ELSE) if tree.orelse else make.constant(None)
        return [*arms, make.tell("branch", test, make.name(_THEN), otherwise, names)]

    def visit_While(self, tree: ast.While) -> list[ast.stmt]:
        make = _Maker(tree)
        test = ast.If(ast.UnaryOp(ast.Not(), tree.test, **make.at), [ast.Break(**make.at)], [], **make.at)
        body, names = self._inner(make, (), {_BODY: [test, *tree.body]})
        return [*body, make.tell("repeat", make.name(_BODY), names)]

    def visit_For(self, tree: ast.For) -> list[ast.stmt]:
        make, items = _Maker(tree), self.visit(tree.iter)
        take = ast.Assign([tree.target], make.name(_ITEM), **make.at)
        own = {part.id for part in ast.walk(tree.target) if isinstance(part, ast.Name)}
        body, names = self._inner(make, (_ITEM,), {_BODY: [take, *tree.body]})
        return [*body, make.tell("iterate", items, make.name(_BODY), names, make.constant(frozenset(own)))]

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
            first = [*self._tree.args.posonlyargs, *self._tree.args.args][0].arg
            tree.args = list(map(self.visit, tree.args)) or [make.name("__class__"), make.name(first)]
            return tree
        self.generic_visit(tree)
        tree.func = self._resolved(tree.func)
        return tree

    def _resolved(self, function: ast.expr) -> ast.expr:
        return _Maker(function).ask("resolve", function)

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
        if any(isinstance(part, ast.Call) for middle in operands[1:-1] for part in ast.walk(middle)):
            return _chained(tree)
        links = [ast.Compare(a, [op], [b], **make.at) for a, op, b in zip(operands, tree.ops, operands[1:])]  # noqa: B905
        return _joined(make, "and", links)


class _ForeignRewriter(_Rewriter):
    """For a user's function: operators, attributes and indices go through the frame too."""

    def _place(self, tree: ast.expr) -> ast.expr:
        return _Maker(tree).constant(f"{self._tree.name.removesuffix('_')}, line {tree.lineno}")

    def _resolved(self, function: ast.expr) -> ast.expr:
        return _Maker(function).ask("call", self._place(function), function)

    def _operated(self, left: ast.expr, op: ast.operator, right: ast.expr) -> ast.expr:
        make, name = _Maker(left), _OPERATORS.get(type(op).__name__, type(op).__name__.lower())
        return make.ask("operate", self._place(left), make.constant(name), left, right)

    def visit_BinOp(self, tree: ast.BinOp) -> ast.AST:
        return self._operated(self.visit(tree.left), tree.op, self.visit(tree.right))

    def visit_AugAssign(self, tree: ast.AugAssign) -> ast.AST:
        if any(isinstance(part, ast.Call) for part in ast.walk(tree.target)):
            raise Unlowerable(f"it has `{ast.unparse(tree)}`")
        make, read = _Maker(tree), copy.deepcopy(tree.target)
        read.ctx = ast.Load()
        value = self._operated(make.ask("immutable", self.visit(read)), tree.op, self.visit(tree.value))
        return ast.Assign([self.visit(tree.target)], value, **make.at)

    def visit_Attribute(self, tree: ast.Attribute) -> ast.AST:
        make, owner = _Maker(tree), self.visit(tree.value)
        if isinstance(tree.ctx, ast.Load):
            return make.ask("attribute", owner, make.constant(tree.attr))
        tree.value = make.ask("with_field", owner, make.constant(tree.attr))
        return tree

    def visit_Subscript(self, tree: ast.Subscript) -> ast.AST:
        self.generic_visit(tree)
        tree.slice = _Maker(tree).ask("index", tree.slice)
        return tree

    def visit_Compare(self, tree: ast.Compare) -> ast.AST:
        self.generic_visit(tree)
        return _chained(tree)


def _chained(tree: ast.Compare) -> ast.expr:
    make, links = _Maker(tree), list[ast.expr]()
    for op, operand in zip(tree.ops, tree.comparators, strict=True):
        links += [make.constant(type(op).__name__), make.later(operand)]
    return make.ask("chain", tree.left, *links)


def _joined(make: _Maker, word: str, parts: Sequence[ast.expr]) -> ast.expr:
    joined = parts[0]
    for part in parts[1:]:
        joined = make.ask("connect", make.constant(word), joined, make.later(part))
    return joined
