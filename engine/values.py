"""Code for expressions. They mean what they mean in Python, and what Python would raise is a fault."""

from __future__ import annotations

from gsmp.engine import registers as r
from gsmp.engine import runtime
from gsmp.engine.columns import Column
from gsmp.engine.source import Val, literal
from gsmp.engine.writer import Writer
from gsmp.errors import ModelError
from gsmp.expressions import (
    COMPARISONS,
    LARGEST_INTEGER,
    Callback,
    Constant,
    Draw,
    Expr,
    Item,
    Length,
    Local,
    Member,
    Now,
    Number,
    Op,
    Parameter,
    Pop,
    Table,
    Variable,
    root,
    walk,
)
from gsmp.laws import numerics
from gsmp.static import evaluate, is_static

_LONGEST_CODE = 160
TOO_LARGE = "is beyond ±2**53, the limit for integers"


def value(w: Writer, expr: Expr) -> Val:
    result = _static(w, expr) if is_static(expr, member=True) else None
    result = result or _dynamic(w, expr)
    return w.fix(result) if w.is_eager or len(result.code) > _LONGEST_CODE else result


def real(w: Writer, expr: Expr) -> Val:
    return as_real(value(w, expr))


def integer(w: Writer, expr: Expr) -> str:
    return as_number(value(w, expr)).code


def truth(w: Writer, expr: Expr) -> str:
    if isinstance(expr, Op) and expr.name in ("and", "or") and not is_static(expr, member=True):
        first = truth(w, expr.arguments[0])
        with w.aside() as lines:
            second = truth(w, expr.arguments[1])
        if not lines and len(first + second) < _LONGEST_CODE:
            return f"({first} {expr.name} {second})"
        result = w.variable(first)
        with w.block(f"if {'' if expr.name == 'and' else 'not '}{result}"):
            w.line(*lines, f"{result} = {second}")
        return result
    found = value(w, expr)
    if found.code.isdigit():
        return str(found.code != "0")
    if found.node:
        found = w.fix(found)
        w.recorder.on_rounding(w, expr, found, literal(0.0))
    return found.code if found.kind == "bool" else f"({found.code} != 0)"


def as_number(found: Val) -> Val:
    return Val(f"(1 if {found.code} else 0)", "int") if found.kind == "bool" else found


def as_real(found: Val) -> Val:
    if found.kind == "bool":
        return Val(f"(1.0 if {found.code} else 0.0)", "real")
    if found.kind == "int":
        return Val(f"{found.code}.0" if found.code.isdigit() else f"float({found.code})", "real")
    return found


def static_values(w: Writer, expr: Expr) -> list[int | float] | None:
    """The value of `expr` for each member, or its one value, if it is known before the run."""
    if isinstance(expr, Number):
        return [expr.value]
    if not is_static(expr, member=True):
        return None
    stored = w.statics.hoist(expr, w.structure.is_real(expr), w.members)
    return stored.values if stored else None


def position(w: Writer, index: Expr, size: int | str, place: Expr) -> str:
    """The code of an index into `size` items, checked, and counted from the start."""
    known = static_values(w, index) if isinstance(size, int) else None
    if known is not None and all(0 <= k < int(size) for k in known):
        return w.temp(integer(w, index))
    at = w.variable(integer(w, index))
    with w.block(f"if not 0 <= {at} < {size}"):
        cause = f"`{place}`: index {{}} is out of range for a length of {{}}"
        w.fail_if(f"not -{size} <= {at} < 0", cause, f"float({at})", f"float({size})")
        w.line(f"{at} += {size}")
    return at


def list_header(w: Writer, base: Expr) -> tuple[str, str]:
    """Where in I the header of a list is, and which row of its variable the list is."""
    variable = root(base)
    assert isinstance(variable, Variable)
    home = w.layout.homes[variable.name]
    row = position(w, base.index, home.size, base) if isinstance(base, Item) else "0"
    return w.temp(w.offset(home.at, r.LIST_FLAGS, row)), row


def locate(w: Writer, place: Expr) -> tuple[str, str, str]:
    """The buffer and cell that hold a variable or an item of one, and its index or row."""
    variable = root(place)
    assert isinstance(variable, Variable)
    home = w.layout.homes[variable.name]
    if not isinstance(place, Item):
        return "F" if home.real else "I", str(home.at), "0"
    if not home.is_listed:
        index = position(w, place.index, home.size, place)
        return "F" if home.real else "I", w.offset(home.at, 1, index), index
    header, row = list_header(w, place.base)
    index = position(w, place.index, f"I[{header} + {r.LIST_LENGTH}]", place)
    return "F", w.variable(w.call(runtime.list_cell, "I", header, index)), row


def table_entry(w: Writer, table: Table, index: str) -> Val:
    is_real = w.structure.is_real(table)
    return _stored(w, table, w.offset(w.statics.table(table, is_real).at, 1, index), is_real)


def _stored(w: Writer, expr: Expr, cell: str, is_real: bool) -> Val:
    if not is_real:
        return Val(f"V[{cell}]", "int")
    return Val(f"W[{cell}]", "real", f"V[{cell}]" if w.derivatives and w.motion.moves(expr) else None)


def _static(w: Writer, expr: Expr) -> Val | None:
    if isinstance(expr, Member):
        return Val("i", "int")
    is_real = w.structure.is_real(expr)
    if not any(isinstance(part, Parameter | Constant | Table | Member) for part in walk(expr)):
        try:
            number = evaluate(expr, w.structure.model)
        except ModelError:
            return None
        return literal(float(number) if is_real else number)
    if (stored := w.statics.hoist(expr, is_real, w.members)) is None:
        return None
    return _stored(w, expr, f"{stored.at} + i" if len(stored.values) > 1 else str(stored.at), is_real)


def _dynamic(w: Writer, expr: Expr) -> Val:
    match expr:
        case Now():
            return Val(f"F[{r.NOW}]", "real", f"G[{r.NOW}]" if w.recorder.pathwise else None)
        case Local():
            return w.locals[expr.name]
        case Item(base=Table() as table):
            return table_entry(w, table, position(w, expr.index, len(table.entries), expr))
        case Variable() | Item():
            buffer, cell, _ = locate(w, expr)
            return _held(w, root(expr), buffer, cell)
        case Length(base=Variable(name=name)) if w.layout.homes[name].shape != "list":
            return literal(w.layout.homes[name].size)
        case Length():
            return Val(f"I[{list_header(w, expr.base)[0]} + {r.LIST_LENGTH}]", "int")
        case Pop():
            return _pop(w, expr)
        case Column():
            cell = w.offset(w.layout.cells, 1, integer(w, expr.index))
            return Val(f"F[{cell}]", "real", f"G[{cell}]" if w.derivatives else None)
        case Draw():
            from gsmp.engine.sampling import draw

            return draw(w, expr)
        case Callback():
            number = w.program.callable_number(expr.function, w.place)
            return Val(w.variable(f"V[{r.HOOK}].value({number}, F, I, {w.member})"), "real")
        case Op():
            return _operation(w, expr)
    raise AssertionError(f"no code for {type(expr).__name__}")


def _held(w: Writer, variable: Expr, buffer: str, cell: str) -> Val:
    if w.structure.is_real(variable):
        return Val(f"F[{cell}]", "real", f"G[{cell}]" if w.carries(variable) else None)
    return Val(f"I[{cell}]" if buffer == "I" else f"int(F[{cell}])", "int")


def _pop(w: Writer, expr: Pop) -> Val:
    header, row = list_header(w, expr.base)
    index = position(w, expr.index, f"I[{header} + {r.LIST_LENGTH}]", expr)
    cell = w.variable(w.call(runtime.list_cell, "I", header, index))
    item = w.fix(_held(w, root(expr.base), "F", cell))
    w.line(w.call(runtime.list_remove, "F, I, G", header, index))
    w.program.watchers.touch(w, root(expr.base), row)
    return item


def _operation(w: Writer, expr: Op) -> Val:
    name, parts = expr.name, expr.arguments
    if name == "not":
        return Val(f"(not {truth(w, parts[0])})", "bool")
    if name in ("if", "and", "or"):
        return _choice(w, expr)
    operands = [as_number(value(w, part)) for part in parts]
    if name in COMPARISONS:
        if any(operand.node for operand in operands):
            operands = [w.fix(operand) for operand in operands]
            w.recorder.on_comparison(w, expr, *map(as_real, operands))
        return Val(f"({operands[0].code} {name} {operands[1].code})", "bool")
    if name == "floor":
        x = w.temp(operands[0].code)
        w.fail_if(f"not abs({x}) <= {LARGEST_INTEGER}", f"`{expr}` {TOO_LARGE}")
        if operands[0].node:
            w.recorder.on_rounding(w, expr, Val(x, "real", operands[0].node), literal(1.0))
        return Val(f"math.floor({x})" if operands[0].kind == "real" else x, "int")
    if w.structure.is_real(expr, w.event):
        return _real_operation(w, expr, [as_real(operand) for operand in operands])
    return Val(_integer_operation(w, expr, [operand.code for operand in operands]), "int")


def _choice(w: Writer, expr: Op) -> Val:
    convert = as_real if w.structure.is_real(expr, w.event) else as_number
    if expr.name == "if":
        test = truth(w, expr.arguments[0])
        with w.aside() as first_lines:
            first = convert(value(w, expr.arguments[1]))
    else:
        first, first_lines = w.fix(convert(value(w, expr.arguments[0]))), []
        test = f"{first.code} {'==' if expr.name == 'and' else '!='} 0"
        if first.node:
            w.recorder.on_rounding(w, expr, first, literal(0.0))
    with w.aside() as second_lines:
        second = convert(value(w, expr.arguments[-1]))
    if not (first_lines or second_lines or first.node or second.node):
        return Val(f"({first.code} if {test} else {second.code})", first.kind)
    result = Val(w.name(), first.kind, w.name() if first.node or second.node else None)
    for header, lines, arm in ((f"if {test}", first_lines, first), ("else", second_lines, second)):
        with w.block(header):
            w.line(*lines, f"{result.code} = {arm.code}")
            if result.node:
                w.line(f"{result.node} = {arm.node or 0}")
    return result


def _integer_operation(w: Writer, expr: Op, codes: list[str]) -> str:
    name = expr.name
    if name in ("+", "-"):  # many terms would be needed to pass 2**63, and stores are checked
        return f"({codes[0]} {name} {codes[1]})"
    if name in ("neg", "abs", "min", "max"):
        return f"{'-' if name == 'neg' else name}({', '.join(codes)})"
    a, b = map(w.temp, codes)
    if name in ("//", "%"):
        w.fail_if(f"{b} == 0", f"division by zero in `{expr}`")
        return f"({a} {name} {b})"
    rough = f"float({a}) * {b}" if name == "*" else w.call(runtime.power, f"float({a})", f"float({b})")
    w.fail_if(f"not abs({rough}) <= {LARGEST_INTEGER}", f"`{expr}` {TOO_LARGE}")
    return f"({a} * {b})" if name == "*" else f"int({rough})"


def _real_operation(w: Writer, expr: Op, operands: list[Val]) -> Val:
    name = expr.name
    moving = any(operand.node for operand in operands)
    if name in ("+", "-"):
        left, right = operands
        node = w.link((left.node, "1.0"), (right.node, f"{name}1.0".lstrip("+")))
        return Val(f"({left.code} {name} {right.code})", "real", node)
    if name == "*" and not moving:
        return Val(f"({operands[0].code} * {operands[1].code})", "real")
    a, b = w.temp(operands[0].code), w.temp(operands[1].code) if len(operands) > 1 else ""
    p, q = operands[0].node, operands[-1].node
    fixed = [Val(a, "real", p), Val(b, "real", q)][: len(operands)]
    if name in ("min", "max"):
        test = w.variable(f"{b} {'<' if name == 'min' else '>'} {a}")
        result = f"({b} if {test} else {a})"
        if not moving:
            return Val(result, "real")
        node = w.recorder.on_operation(w, name, fixed, result)
        return Val(
            result, "real", node or w.variable(f"{w.temp(q or '0')} if {test} else {w.temp(p or '0')}")
        )
    result = _guarded(w, expr, a, b)
    if moving and name in ("//", "%"):
        w.recorder.on_rounding(w, expr, *fixed)
    if not moving or name == "//":
        return Val(result, "real")
    if node := w.recorder.on_operation(w, name, fixed, result):
        return Val(result, "real", node)
    factors = {
        "neg": ["-1.0"],
        "abs": [f"(-1.0 if {a} < 0.0 else 1.0)"],
        "exp": [result],
        "log": [f"(1.0 / {a} if {a} > 0.0 else 0.0)"],
        "sqrt": [f"(0.5 / {result} if {result} > 0.0 else 0.0)"],
        "*": [b, a],
        "/": [f"(1.0 / {b} if {b} != 0.0 else 0.0)", f"(-{result} / {b} if {b} != 0.0 else 0.0)"],
        "%": ["1.0", f"(-({a} // {b}) if {b} != 0.0 else 0.0)"],
        "**": [
            f"({b} * {result} / {a} if {a} != 0.0 else 1.0 if {b} == 1.0 else 0.0)",
            f"({result} * math.log({a}) if {a} > 0.0 else 0.0)",
        ],
    }[name]
    return Val(result, "real", w.link(*zip((p, q), factors, strict=False)))


def _guarded(w: Writer, expr: Op, a: str, b: str) -> str:
    name = expr.name
    if name in ("neg", "abs", "*"):
        return w.variable({"neg": f"-{a}", "abs": f"abs({a})", "*": f"{a} * {b}"}[name])
    if name in ("**", "exp"):
        result = w.variable(w.call(runtime.power, a, b) if name == "**" else w.call(numerics.exp, a))
        if not w.is_lenient:
            w.fail_if(f"not abs({result}) < INF", f"`{expr}` is too large or undefined, for {{}}", a)
        return result
    if name in ("log", "sqrt"):
        code, bad = f"math.{name}({a})", f"not {a} {'>' if name == 'log' else '>='} 0.0"
        cause, details = f"`{expr}` is undefined, for {{}}", [a]
    else:
        code, bad = f"{a} {name} {b}", f"{b} == 0.0"
        cause, details = f"division by zero in `{expr}`", []
    if w.is_lenient:
        return w.variable(f"NAN if {bad} else {code}")
    w.fail_if(bad, cause, *details)
    return w.variable(code)
