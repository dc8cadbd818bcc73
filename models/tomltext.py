"""A model file's bytes into TOML tables, as Windows editors save them and within limits."""

from __future__ import annotations

import codecs
import re
import tomllib
from typing import Any

from gsmp.errors import ModelError
from gsmp.parsing.syntax import quoted

MAX_NESTING = 16
_TOO_NESTED = f"tables and lists nest more than {MAX_NESTING} deep"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# tomllib needs memory that grows with the square of a dotted key's length, so look for one first.
_KEY = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*+(?:{_KEY}[ \t]*+\.[ \t]*+){{{MAX_NESTING}}}")


def decoded(data: bytes) -> str:
    """The text of a file. A wrong guess at a code page can misspell a name, but cannot change a number."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Latin-1 would take every byte; Windows-1252 lacks five, which are kept apart in the same way.
        text = "\0" if encoding else data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "surrogateescape")
    if "\0" in text:
        raise ModelError("this is not a text file")
    return text


def is_guessed(data: bytes, text: str) -> bool:
    """Whether `decoded` had to guess at a code page to make `text` of `data`."""
    return b"\0" not in data and data.decode("utf-8", "replace") != text


def tables(text: str) -> dict[str, Any]:
    """The TOML document in `text`."""
    text = text.lstrip("\N{BYTE ORDER MARK}").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if _LONG_KEY.search(text):
        raise ModelError(_TOO_NESTED)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ModelError(_explained(str(error), text)) from None
    except ValueError:
        raise ModelError("a number has too many digits") from None
    except RecursionError:
        raise ModelError(_TOO_NESTED) from None
    _check(document, "", 0)
    return document


def _explained(message: str, text: str) -> str:
    found = re.search(r" \(at line (\d+), column \d+\)$", message)
    if not found:
        return f"not valid TOML: {message[:200]}"
    line = text.split("\n")[int(found[1]) - 1]
    mistakes = {
        "[“”‘’]": "use straight quotes",
        "\N{NO-BREAK SPACE}": "the line has a no-break space; type a plain one",
        r"=\s*-?\d+,\d": "write a decimal point, not a comma",
        r"=\s*-?(\.\d|\d+\.(\s|$))": "a number needs a digit on each side of its point",
        r"=\s*(True|False)\b": "outside quotes write true or false",
        r"""^[^"'#=]*[^\x00-\x7f][^"'#=]*(=|\])""": "put a name with letters beyond a-z in quotes",
        r"""^[^"'=]*=[^"'#]*[A-Za-z(*/+][^"']*$""": "an expression goes in quotes",
    }
    repeated = message.startswith("Cannot")
    advice = next(
        (tip for pattern, tip in mistakes.items() if re.search(pattern, line[:200]) and not repeated), None
    )
    cause = advice or message[: found.start()][:200]
    return f"line {found[1]}, {quoted(line)}, is not valid TOML: {cause}"


def _check(value: Any, key: str, depth: int) -> None:
    if depth > MAX_NESTING:
        raise ModelError(_TOO_NESTED)
    if isinstance(value, dict):
        for name, item in value.items():
            if not name or len(name) > 200 or not name.isprintable():
                raise ModelError(f"a name must have from 1 to 200 printable characters, got {name[:40]!r}")
            _check(item, name, depth + 1)
    elif isinstance(value, list):
        for item in value:
            _check(item, key, depth + 1)
    elif isinstance(value, int) and abs(value) > 2**53:
        raise ModelError(f"{key!r}: an integer must lie within ±2**53; write a larger number as a real")
