"""Text into Python's syntax tree, within limits that keep every later pass quick and shallow."""

from __future__ import annotations

import ast
import inspect
import re
import textwrap
import warnings

from gsmp.errors import ModelError

MAX_CHARACTERS = 100_000
MAX_DEPTH = 60
MAX_TERMS = 100_000
MAX_LIST_LENGTH = 1_000_000
MAX_LAWS = 1_000  # in one mixture or choice, as each is written out as code
# Generated code nests as an effect does, and Python allows 100 levels of indentation and 20 loops.
MAX_NESTED_STATEMENTS = 30
MAX_NESTED_LOOPS = 8

TOO_DEEP = f"an expression nests more than {MAX_DEPTH} deep; split it into steps"
TOO_LARGE = f"an expression has more than {MAX_TERMS:,} terms once it is written out"

_COMMON_MISTAKES = {
    r"&&|\|\||!(?!=)": "write `and`, `or` and `not`",
    r"\+\+\s*(;|$)|--\s*(;|$)": "write `+= 1` or `-= 1`",
    r"=>|=<|<>|[≤≥≠]": "the comparisons are < <= > >= == !=",
    r"\belse\s+if\b": "write `elif`",
    r"\blambda\b": "`lambda` is a Python keyword and cannot be a name",
    "[–—−×÷‘’“”]": "type plain signs and quotes, such as - * / and '",
    r"\?": "write `a if condition else b`",
}


def expression_tree(text: str) -> tuple[str, ast.expr]:
    """The source as it was parsed, and its tree."""
    source = _checked(text).strip()
    if not source:
        raise ModelError("the expression is empty")
    if "\n" in source:
        # Inside brackets an expression may run over several lines.
        bracketed = f"[{source}\n]"
        match _parse(bracketed, "eval", shown=source):
            case ast.Expression(body=ast.List(elts=[tree])):
                return bracketed, tree
        raise ModelError(f"{quoted(source)} is not one expression")
    parsed = _parse(source, "eval", shown=source)
    assert isinstance(parsed, ast.Expression)
    return source, parsed.body


def statement_trees(text: str) -> tuple[str, list[ast.stmt]]:
    """The source as it was parsed, and the tree of each statement."""
    text = _checked(text)
    source = textwrap.dedent(text)
    try:
        parsed = _parse(source, "exec", shown=source)
    except ModelError as error:
        # A comment, or a first statement beside the opening quotes, need not line up with the rest.
        source = inspect.cleandoc(re.sub(r"(?m)^[ \t]*#.*", "", text))
        try:
            parsed = _parse(source, "exec", shown=source)
        except ModelError:
            raise error from None
    assert isinstance(parsed, ast.Module)
    return source, parsed.body


def quoted(text: str) -> str:
    """The start of `text`, fit for a one-line message."""
    line = "".join(c if c.isprintable() else "?" for c in " ".join(text[:500].split()))
    return f"`{line if len(line) <= 80 else line[:77] + '...'}`"


def _checked(text: str) -> str:
    if not isinstance(text, str):
        raise ModelError(f"expected text in quotes, got {quoted(repr(text))}")
    if len(text) > MAX_CHARACTERS:
        raise ModelError(f"the text has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def _parse(source: str, mode: str, shown: str) -> ast.AST:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode=mode)
    except SyntaxError as error:
        lines = shown.split("\n")
        number = min(max(error.lineno or 1, 1), len(lines))
        line = lines[number - 1]
        place = f"line {number}, " if len(lines) > 1 else ""
        raise ModelError(f"cannot read {place}{quoted(line)}: {_advice(line, mode) or error.msg}") from None
    except ValueError:
        raise ModelError(f"cannot read {quoted(shown)}: it holds a character that is not text") from None
    except (RecursionError, MemoryError):  # how Python's parser says that its own stack is full
        raise ModelError(f"{quoted(shown)} is too long a chain or nests too deeply; split it up") from None


def _advice(line: str, mode: str) -> str | None:
    if mode == "eval" and re.fullmatch(r"[^(=<>!]*=[^=<>]*", line):
        return "write `==` to compare; only `do` may change the state"
    return next((advice for pattern, advice in _COMMON_MISTAKES.items() if re.search(pattern, line)), None)
