"""Random plain Python functions over a record, and three ways to run one."""

import importlib.util
import random
import re
from types import FunctionType, SimpleNamespace

import numpy as np

from gsmp import kernels
from gsmp.engine.lowering.calls import Lowering
from gsmp.engine.lowering.printing import loaded
from gsmp.engine.memory.records import Location, Record
from gsmp.engine.native import loader

FIELDS, LOCALS = ("r.a", "r.b", "r.c"), ("x", "y", "z")


class Cells(Record):
    a: float
    b: float
    c: float
    result: float


class Writer:
    """Its functions always end and never raise. Their numbers are small and whole, so ties are common."""

    def __init__(self, seed):
        self.rng, self.helpers = random.Random(seed), []

    def module(self):
        texts = []
        for name in ("first", "second", "main"):
            body = ["z = r.c", *self.block(2, in_loop=False), f"return {self.number(1)}"]
            texts.append("\n".join([f"def {name}(r, x=1.0, y=2):", *indented(body)]))
            self.helpers.append(name)
        return "\n\n".join(texts) + "\n"

    def number(self, depth):
        if depth == 0 or self.rng.random() < 0.25:
            return self.rng.choice([*FIELDS, *FIELDS, *LOCALS, *LOCALS, "0", "1", "2.0", "(-3)"])
        forms = ["({n} + {n})", "({n} - {n})", "({n} * {n} % 7)", "min({n}, {n})", "abs({n})", "(-{n})"]
        forms += ["({n} if {t} else {n})", "({n} and {n})", "({n} or {n})", "({t} + {n})", "({n}, {n})[1]"]
        forms += ["(6 // x if x else {n})", "(r.a and 6 // r.a)"]
        forms += [f"{name}(r, {{n}}, y={{n}})" for name in self.helpers]
        return self.filled(self.rng.choice(forms), depth - 1)

    def test(self, depth):
        forms = ["({n} < {n})", "({n} == {n})", "({n} <= {n} < {n})", "({n} != {n} >= {n})", "(not {n})"]
        forms += ["({t} and {t})", "({t} or {t})", "(not {t})"] * (depth > 0)
        return self.filled(self.rng.choice(forms), depth)

    def filled(self, form, depth):
        makers = {
            "n": lambda: self.number(depth),
            "t": lambda: self.test(max(depth - 1, 0)),
            "p": lambda: self.rng.choice(FIELDS + LOCALS),
        }
        return re.sub(r"{(.)}", lambda found: makers[found[1]](), form)

    def block(self, depth, in_loop):
        return [line for _ in range(self.rng.randint(1, 3)) for line in self.statement(depth, in_loop)]

    def statement(self, depth, in_loop):
        if depth == 0 or self.rng.random() < 0.45:
            forms = [
                "{p} = {n} % 5",
                "{p} = {p}",
                "{p} -= {n} % 3",
                "{p}, {p} = {p}, {p}",
                "{p} = {p} = {n} % 4",
            ]
            forms += [
                "x = r.a; r.a = {n} % 5; {p} = x",
                "pair = {p}, ({p}, 1); r.b = 0; {p}, ({p}, _) = pair",
            ]
            return [self.filled(self.rng.choice(forms), 1)]
        kind, test = self.rng.choice(["if", "else", "exit", "exit", "for", "while", "each"]), self.test(1)
        inside = self.block(depth - 1, kind in ("for", "while") or (in_loop and kind != "each"))
        if kind == "exit":
            inside.append(self.rng.choice([f"return {self.number(1)}", *["break", "continue"] * in_loop]))
        if in_loop and self.rng.random() < 0.4 and kind != "each":
            inside.insert(0, f"if {self.test(0)}: {self.rng.choice(['break', 'continue'])}")
        k = f"k{depth}"
        if kind == "for":
            bounds = self.rng.choice(["3", f"int({self.number(1)}) % 4", "int(r.b) % 3, -1, -1"])
            leave = f"if {self.test(0)}: {self.rng.choice(['break', 'continue', 'return y'])}"
            return [f"for {k} in range({bounds}):", *indented([f"y += {k}", leave, *inside])]
        if kind == "while":
            return [f"{k} = 0", f"while {k} < 3 and {test}:", *indented([f"{k} += 1", *inside])]
        if kind == "each":
            return [self.filled("for z in ({n}, {p}):", 0), *indented(inside)]
        otherwise = ["else:", *indented(self.block(depth - 1, in_loop))] if kind == "else" else []
        return [f"if {test}:", *indented(inside), *otherwise]


def indented(lines):
    return ["    " + line for line in lines]


def imported(text, file):
    file.write_text(text)
    spec = importlib.util.spec_from_file_location(file.stem, file)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def run(cells, function):
    cells.result = function(cells)


def as_written(function, values):
    run(Cells(Location(None, reals := [*values, 0.0], [], [], False)), function)
    return reals


def lowered(function, as_ours=False):
    """A user's function is lowered with more checks than one of ours."""
    for other in function.__globals__.values() if as_ours else ():
        if isinstance(other, FunctionType):
            kernels.lowered(other)
    lowering = Lowering()
    lowering.signal = SimpleNamespace(fault=0, report=lambda *_: None)
    F, I, G, _, _ = lowering.buffers
    cells = Cells(Location(None, F, I, G, False))
    lowering.write(lambda op: run(cells, lowering.resolve(function, is_foreign=True)))
    return loaded(lowering)


def in_python(module, values):
    module.entry(0, reals := [*values, 0.0], [], [], [], [])
    return reals


def in_machine_code(module, values):
    buffers = [np.array([*values, 0.0]), *(np.zeros(1) for _ in range(4))]
    loader.compiled(module)(0, *(buffer.ctypes.data for buffer in buffers))
    return buffers[0].tolist()
