"""What commands write: text to the console, a progress bar, and files."""

from __future__ import annotations

import json
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ParamSpec, TextIO

from gsmp.engine.native.cache import write_atomically
from gsmp.errors import GsmpError, ModelError
from gsmp.estimators.results.curves import labels_in
from gsmp.estimators.results.display import WIDTH, Page, Table, as_text, printable
from gsmp.estimators.results.results import Result

P = ParamSpec("P")
_SUFFIXES = {"--csv": ".csv", "--jobs": ".csv", "--report": ".html"}
# Names that make other programs expect something else than text.
_OTHER_FORMAT = re.compile(r"\.(xls[xmb]?|ods|numbers|parquet|pdf|docx?|pptx?|png|jpe?g|svg|zip|gz)", re.I)


def say(text: str, stream: TextIO | None = None) -> None:
    """Print lines as they are, but for what the console would act on or cannot encode."""
    stream = stream or sys.stdout
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    text = "\n".join(map(printable, text.split("\n")))
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+-")
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # Python flushes once more on leaving, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise ModelError(f"the output cannot be written: {error.strerror}") from None


def show(
    found: Any, as_json: bool, labels: Mapping[str, str], page: Callable[[], Page] | None = None
) -> None:
    """Print a result or an analysis. `labels` has tasks' names, which only a result holds itself."""
    names = {} if isinstance(found, Result) else labels_in(found, labels)
    if as_json:
        say(json.dumps({**found.to_dict(), "labels": names}, indent=1) if names else found.to_json())
        return
    parts = (page or found.page)()
    say(as_text([*parts, *_legend(parts, names)], _screen_width()))


def _legend(page: Page, names: Mapping[str, str]) -> Page:
    """The names of the tasks that the page mentions."""
    lines = (part if isinstance(part, str) else _words(part) for part in page if names)
    text = "\n".join(lines)
    rows = [
        (key, name)
        for key, name in names.items()
        if key in text and re.search(rf"(?<![\w.]){re.escape(key)}(?!\w|\.\w)", text)
    ]
    return [Table(("id", "task"), rows)] * bool(rows)


def _words(table: Table) -> str:
    return " ".join([table.title, *(cell for row in (table.headings, *table.rows) for cell in row)])


def _screen_width() -> int:
    is_terminal = sys.stdout is not None and sys.stdout.isatty()
    return max(WIDTH, shutil.get_terminal_size().columns) if is_terminal else WIDTH


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None] | None]:
    """A `progress` callback that draws on standard error, or None if that is no terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda share: bar.update(task, total=1.0, completed=share)


def check_outputs(source: Path, outputs: Mapping[str, Path | None]) -> None:
    """Refuse, before any work is spent, files (by option) that cannot be written or must not be."""
    taken = {"the input file": source}
    for option, path in outputs.items():
        if path is None:
            continue
        try:
            for owner, other in taken.items():
                if _is_same(path, other):
                    raise ModelError(f"{option} {path}: this is {owner}, which would be overwritten")
            if _OTHER_FORMAT.fullmatch(path.suffix) and option in _SUFFIXES:
                name = path.with_suffix(_SUFFIXES[option])
                raise ModelError(f"{option} {path}: gsmp does not write this format; name the file {name}")
            if not path.exists():
                path.open("a").close()
                path.resolve().unlink()
            elif not _is_stream(path):  # opening a pipe would wait for its reader, and end it
                path.open("a").close()
                tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            raise ModelError(f"{option} {path}: cannot be written: {error.strerror}") from None
        taken[f"the file of {option}"] = path


def write(path: Path, text: str, *, encoding: str = "utf-8", overwrite: bool = True) -> None:
    """Write a file whole, or leave what was there."""
    if not overwrite and os.path.lexists(path):
        raise ModelError(f"{path} exists already; give another name, or --force to overwrite it")
    content = text.encode(encoding, "backslashreplace")
    try:
        if _is_stream(path):
            with path.open("ab") as stream:
                stream.write(content)
        else:
            write_atomically(path.resolve(), content, _permissions(path))
    except OSError as error:
        raise ModelError(f"{path}: cannot be written: {error.strerror}") from None


class Delivery:
    """Tries every output of a run, so that one that fails does not cost the others."""

    def __init__(self) -> None:
        self._failures: list[str] = []

    def attempt(self, output: Callable[P, None], *arguments: P.args, **keywords: P.kwargs) -> None:
        try:
            output(*arguments, **keywords)
        except GsmpError as error:
            self._failures.append(str(error))

    def __enter__(self) -> Delivery:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._failures and kind is None:
            raise ModelError("; ".join(self._failures))


def _is_stream(path: Path) -> bool:
    """Whether it is a pipe, a device or an open descriptor, which must not be replaced."""
    is_descriptor = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/"))
    return is_descriptor or (path.exists() and not path.is_file() and not path.is_dir())


def _permissions(path: Path) -> int:
    if path.exists():
        return stat.S_IMODE(path.stat().st_mode)
    os.umask(mask := os.umask(0o077))
    return 0o666 & ~mask


def _is_same(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)
