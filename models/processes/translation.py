"""A decorated function, rewritten in the language of a model file.

Its names stand for the Python objects that they hold when the processes are added. Only calls that have a
meaning in a model are allowed: any other would be made once, and not once for each job.
"""

from __future__ import annotations

import ast
import builtins
import contextlib
import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any

from gsmp import functions
from gsmp.errors import ModelError
from gsmp.expressions import Constant, Draw, Expr, Parameter, Table, Variable, as_expr
from gsmp.law import Law
from gsmp.laws import LAWS
from gsmp.laws.custom import as_law
from gsmp.laws.frozen import is_from_scipy
from gsmp.laws.poisson_process import PoissonProcess
from gsmp.model import Model
from gsmp.models.processes.functions import CALLS, Process, Resource, ResourceMember
from gsmp.parsing.names import declared
from gsmp.parsing.syntax import quoted

_CALLS: dict[Any, str] = {
    **CALLS,
    **{law: name for name, law in LAWS.items()},
    **{each: each.__name__ for each in (abs, min, max, sum, len, any, all, range, math.floor, math.ceil)},
    **{each: each.__name__ for each in (math.exp, math.log, math.sqrt, functions.record, functions.where)},
    **{each: each.__name__ for each in (functions.exp, functions.log, functions.sqrt, functions.draw)},
    functions.minimum: "min",
    functions.maximum: "max",
    PoissonProcess: "poisson_process",
}
_NO_OBJECT = object()


class Translation(ast.NodeTransformer):
    """`body` has the statements. Names in it may stand for `values`, `resources` and `processes`."""

    def __init__(self, process: Process, model: Model) -> None:
        self._process, self._model = process, model
        self.values: dict[str, Expr] = {}
        self.resources: list[Resource] = []
        self.processes: list[Process] = []
        self.source, self._tree = _definition(process.function)
        self._names, self._line = _visible_names(process.function), self._tree.lineno
        try:
            self._locals = self._local_names()
            statements = self._tree.body[ast.get_docstring(self._tree) is not None :]
            self.body = [self.visit(statement) for statement in statements]
        except ModelError as error:
            raise ModelError(f"process {process.name!r}, line {self._line}: {error}") from None

    def _local_names(self) -> dict[str, str]:
        """Python's own rule for what is local. One that the model also declares gets another name."""
        parts, arguments = list(ast.walk(self._tree)), inspect.signature(self._process.function).parameters
        if len(arguments) > (self._process.population is not None):
            raise ModelError("a process takes no argument, but for the job's number in a population")
        shared = {
            name for part in parts if isinstance(part, ast.Global | ast.Nonlocal) for name in part.names
        }
        stored = {part.id for part in parts if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store)}
        own = {}
        for name in stored - shared:
            own[name] = name
            while declared(own[name], self._model) is not None or own[name] in ("i", "now", "inf"):
                own[name] += "_"
                while own[name] in stored:
                    own[name] += "_"
        return own | dict.fromkeys(arguments, "i")

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.stmt):
            self._line = node.lineno
        found = (
            self._object(node) if isinstance(node, ast.Name | ast.Attribute | ast.Subscript) else _NO_OBJECT
        )
        if found is _NO_OBJECT:
            return ast.fix_missing_locations(ast.copy_location(super().visit(node), node))
        if isinstance(getattr(node, "ctx", None), ast.Store) and not isinstance(found, Variable):
            raise ModelError(f"{self._quote(node)} is no state of the model, so a job cannot change it")
        return ast.fix_missing_locations(ast.copy_location(self._node(found, node), node))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Name(self._locals[node.id], node.ctx)

    def visit_Global(self, node: ast.Global | ast.Nonlocal) -> ast.stmt:
        return ast.Pass()

    visit_Nonlocal = visit_Global

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        return (
            ast.Pass()
            if node.value is None
            else ast.Assign([self.visit(node.target)], self.visit(node.value))
        )

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.stmt:
        return node  # the parser refuses it

    def visit_Expr(self, node: ast.Expr) -> ast.stmt:
        match node.value:
            case ast.Call(ast.Attribute(place, "set"), [value], []):
                return ast.Assign([self._state(place)], self.visit(value))
            case ast.Call(ast.Attribute(place, "add"), [value], []):
                return ast.AugAssign(self._state(place), ast.Add(), self.visit(value))
        return ast.Expr(self.visit(node.value))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = self.visit(node.left), self.visit(node.right)
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            if any(map(_is_arithmetic, (left, right))):
                raise ModelError(f"{self._quote(node)}: & and | join conditions, and do not work on bits")
            return ast.BoolOp(ast.And() if isinstance(node.op, ast.BitAnd) else ast.Or(), [left, right])
        return ast.BinOp(left, node.op, right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        return ast.UnaryOp(
            ast.Not() if isinstance(node.op, ast.Invert) else node.op, self.visit(node.operand)
        )

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = self._function(node.func)
        arguments = list(map(self.visit, node.args))
        given = [part for part in node.keywords if not self._is_none(part.value)]
        keywords = list(map(self.visit, given))
        match name, arguments, keywords:
            case "draw", [law], []:
                return law
            case "where", [test, then, otherwise], []:
                return ast.IfExp(test, then, otherwise)
            case "record", _, _:
                named = {part.arg: part for part in keywords}
                for role in ("name", "value", "member")[len(arguments) :]:
                    if role in named:
                        keywords.remove(named[role])
                        arguments.append(named[role].value)
                    elif role == "value" and "member" in named:
                        arguments.append(ast.Constant(1))
            case ".length", [], []:
                return ast.Call(ast.Name("len"), [self._state(vars(node.func)["value"])], [])
        if name.startswith("."):
            return ast.Call(
                ast.Attribute(self._state(vars(node.func)["value"]), name[1:]), arguments, keywords
            )
        return ast.Call(ast.Name(name), arguments, keywords)

    def _function(self, node: ast.expr) -> str:
        """Its name in a model file, or for a method of a list a dot and that name."""
        if isinstance(node, ast.Attribute) and node.attr in ("append", "insert", "pop", "length"):
            return "." + node.attr
        found = self._object(node)
        if isinstance(found, Process):
            raise ModelError(f"a process is not called; write start({found.name}), or together({found.name})")
        if not (callable(found) and found in _CALLS):
            raise ModelError(
                f"{self._quote(node)} cannot be called in a process, which Python never runs; "
                "use gsmp's laws and functions, or work the value out before"
            )
        return _CALLS[found]

    def _state(self, node: ast.expr) -> Any:
        base = node
        while isinstance(base, ast.Subscript) and not isinstance(self._object(base), Expr):
            base = base.value
        if not isinstance(self._object(base), Variable):
            raise ModelError(f"{self._quote(base)} is no state of the model, so a job cannot change it")
        return self.visit(node)

    def _is_none(self, node: ast.expr) -> bool:
        return (node.value if isinstance(node, ast.Constant) else self._object(node)) is None

    def _object(self, node: ast.AST) -> Any:
        """What `node` holds in Python, if that is the same for every job."""
        match node:
            case ast.Name(id=name) if name not in self._locals:
                if name not in self._names:
                    raise ModelError(f"the name {name!r} is not defined")
                return self._names[name]
            case ast.Attribute(value, name) if not isinstance(base := self._object(value), Expr):
                if base is not _NO_OBJECT and not hasattr(base, name):
                    raise ModelError(f"{self._quote(value)} has no attribute {name!r}")
                return base if base is _NO_OBJECT else getattr(base, name)
            case ast.Subscript(value, index) if isinstance(base := self._object(value), dict | list | tuple):
                key = index.value if isinstance(index, ast.Constant) else self._object(index)
                if isinstance(key, str | numbers.Integral):
                    with contextlib.suppress(LookupError, TypeError):
                        return base[key]  # type: ignore[index]
                    raise ModelError(f"{self._quote(value)} has no item {key!r}")
        return _NO_OBJECT

    def _node(self, found: Any, written: ast.AST) -> ast.expr:
        found = found.tolist() if hasattr(found, "tolist") else found
        match found:
            case int() | float() | str():
                return ast.Constant(found)
            case list() | tuple() | range():
                return ast.List([self._node(item, written) for item in found])
            case Resource():
                self.resources.append(found)
                return ast.Name(f"<{found.name}>")
            case ResourceMember():
                return ast.Subscript(self._node(found.resource, written), self._node(found.member, written))
            case Process():
                self.processes.append(found)
                return ast.Name(f"<{found.name}>")
            case Variable() | Parameter() | Constant() | Table() if (
                declared(found.name, self._model) is not None
            ):
                return ast.Name(found.name)
        if not (isinstance(found, Expr | Law) or is_from_scipy(found)):
            raise ModelError(f"{self._quote(written)} is a {type(found).__name__}, which a model cannot hold")
        name = f"value#{len(self.values)}"
        self.values[name] = as_expr(found) if isinstance(found, Expr) else Draw(as_law(found))
        return ast.Name(name)

    def _quote(self, node: ast.AST) -> str:
        return quoted(ast.get_source_segment(self.source, node) or "")


def _is_arithmetic(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) or (isinstance(node, ast.Constant) and type(node.value) is not bool)


def _definition(function: Callable[..., object]) -> tuple[str, ast.FunctionDef]:
    """The function's text, after as many empty lines as put it where it is in its file, and its tree."""
    try:
        lines, first = inspect.getsourcelines(function)
    except OSError:
        raise ModelError(
            f"the source of {function.__name__!r} cannot be found; define it in a file or a notebook"
        ) from None
    is_nested = lines[0][:1].isspace()
    source = ("\n" * (first - 2) + "if True:\n" if is_nested else "\n" * (first - 1)) + "".join(lines)
    with contextlib.suppress(SyntaxError):
        for tree in ast.walk(ast.parse(source)):
            if isinstance(tree, ast.FunctionDef) and tree.name == function.__name__:
                tree.decorator_list = []
                return source, tree
    raise ModelError(f"{function.__name__!r} must be a plain function, written with def")


def _visible_names(function: Callable[..., object]) -> dict[str, Any]:
    names = vars(builtins) | function.__globals__
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        names.pop(name, None)
        with contextlib.suppress(ValueError):  # it is not yet set
            names[name] = cell.cell_contents
    return names
