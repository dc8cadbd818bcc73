"""Python source under construction. No text of the user's goes in: names become offsets."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

from gsmp.engine import registers as r
from gsmp.engine.runtime import fault
from gsmp.kernels import kernel

BUFFERS = "F, I, G, W, V"
_ATOM = re.compile(r"\w+|[\d.e+-]+")


@dataclass(frozen=True)
class Val:
    """The code of a value, and of the node that holds its derivative if it can have one."""

    code: str
    kind: Literal["bool", "int", "real"]
    node: str | None = None


@dataclass(frozen=True)
class Fault:
    """How to word one way in which a path can go wrong, given its details, the member and the state."""

    place: Callable[[int], str]
    cause: Callable[[list[float], Callable[[], dict[str, Any]]], str]


class Source:
    """Lines of code, the kernels that they call, and the faults that they return."""

    def __init__(self, faults: list[Fault]) -> None:
        self.faults = faults
        self.place: Callable[[int], str] = lambda member: ""
        self.member = "0"  # the code of the member's index
        self._lines: list[str] = []
        self._functions: list[str] = []
        self._depth = 0
        self._used: dict[Any, str] = {}
        self._numbers = itertools.count()

    def line(self, *texts: str) -> None:
        self._lines += ["    " * self._depth + text for text in texts]

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.line(header + ":")
        self._depth += 1
        size = len(self._lines)
        yield
        if len(self._lines) == size:
            self.line("pass")
        self._depth -= 1

    @contextmanager
    def aside(self) -> Iterator[list[str]]:
        """Collect lines in a list of their own, to be pasted later."""
        lines, depth = self._lines, self._depth
        self._lines, self._depth = [], 0
        try:
            yield self._lines
        finally:
            self._lines, self._depth = lines, depth

    @contextmanager
    def function(self, name: str, *arguments: str) -> Iterator[None]:
        """A function of the five buffers and `arguments`."""
        with self.aside() as lines, self.block(f"def {name}({', '.join((BUFFERS, *arguments))})"):
            yield
        self._functions += ["@kernel", *lines]

    def name(self, stem: str = "t") -> str:
        return f"{stem}{next(self._numbers)}"

    def variable(self, code: str) -> str:
        """A new variable that holds `code`."""
        self.line(f"{(name := self.name())} = {code}")
        return name

    def temp(self, code: str) -> str:
        """`code`, evaluated once and now."""
        return code if _ATOM.fullmatch(code) else self.variable(code)

    def fix(self, value: Val) -> Val:
        return Val(self.temp(value.code), value.kind, value.node and self.temp(value.node))

    def call(self, function: Callable[..., Any], *arguments: object) -> str:
        if function not in self._used:
            stem = re.sub(r"[^a-z_]", "", function.__name__) if hasattr(function, "is_kernel") else "law"
            self._used[function] = f"k{len(self._used)}_{stem}"
        return f"{self._used[function]}({', '.join(map(str, arguments))})"

    def checked(self, code: str) -> str:
        """The result of a call that returns a fault as a negative number."""
        result = self.variable(code)
        self.line(f"if {result} < 0: return {result}")
        return result

    def failure(self, cause: str | Callable[..., str], *details: str) -> str:
        """The statement that ends the path with a fault. Text may have a {} for each real in `details`."""
        words = cause if callable(cause) else lambda values, state: _filled(cause, values[: len(details)])
        self.faults.append(Fault(self.place, words))
        code = r.FIRST_FAULT - len(self.faults) + 1
        return "return " + self.call(fault, "F, I", code, self.member, *(*details, "0.0", "0.0", "0.0")[:3])

    def fail_if(self, condition: str, cause: str | Callable[..., str], *details: str) -> None:
        self.line(f"if {condition}: {self.failure(cause, *details)}")

    def cases(self, selector: str, starts: Sequence[int], arm: Callable[[int], None], first: int = 0) -> None:
        """Write `arm(k)` for the last of the rising `starts` that is at most `selector`."""
        if len(starts) == 1:
            arm(first)
            return
        middle = len(starts) // 2
        with self.block(f"if {selector} < {starts[middle]}"):
            self.cases(selector, starts[:middle], arm, first)
        with self.block("else"):
            self.cases(selector, starts[middle:], arm, first + middle)

    @property
    def text(self) -> str:
        return "\n".join(self._functions + self._lines) + "\n"

    def load(self) -> Callable[..., int]:
        """The function `entry` that the lines define."""
        return loaded(self.text, tuple(self._used.items()), "entry")


@lru_cache(maxsize=256)
def loaded(text: str, used: tuple[tuple[Any, str], ...], name: str) -> Callable[..., int]:
    names = {"__name__": "gsmp_generated", "kernel": kernel, "math": math, "INF": math.inf, "NAN": math.nan}
    names["__source__"] = text
    names.update((alias, function) for function, alias in used)
    exec(compile(text, "<gsmp model>", "exec"), names)
    return names[name]  # type: ignore[return-value]


def literal(value: int | float) -> Val:
    if isinstance(value, int):
        return Val(f"({value})" if value < 0 else str(int(value)), "int")
    text = repr(float(value)).replace("inf", "INF").replace("nan", "NAN")
    return Val(f"({text})" if text[0] == "-" else text, "real")


def _filled(text: str, values: list[float]) -> str:
    # From the right, and without str.format: the text may quote a user's braces.
    for value in reversed(values):
        before, _, after = text.rpartition("{}")
        text = f"{before}{value:.10g}{after}"
    return text
