"""What commands write: text to the console, a progress bar, and files."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from gsmp.errors import ModelError
from gsmp.estimators.results.curves import labels_in
from gsmp.estimators.results.display import Table, as_text, printable
from gsmp.estimators.results.results import Result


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


def show(found: Any, as_json: bool, labels: Mapping[str, str], text: str | None = None) -> None:
    """Print a result or an analysis. `labels` has tasks' names, which only a result holds itself."""
    names = {} if isinstance(found, Result) else labels_in(found, labels)
    if as_json:
        say(json.dumps({**found.to_dict(), "labels": names}, indent=1) if names else found.to_json())
        return
    say(repr(found) if text is None else text)
    if names:
        say("\n" + as_text([Table(("id", "task"), list(names.items()))]))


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
            if not path.exists():
                path.open("a").close()
                path.resolve().unlink()
            elif path.is_file() or path.is_dir():  # opening a pipe would wait for its reader, and end it
                path.open("a").close()
        except OSError as error:
            raise ModelError(f"{option} {path}: cannot be written: {error.strerror}") from None
        taken[f"the file of {option}"] = path


def write(path: Path, text: str, *, encoding: str = "utf-8", overwrite: bool = True) -> None:
    try:
        with path.open("w" if overwrite else "x", encoding=encoding, newline="") as file:
            file.write(text)
    except FileExistsError:
        raise ModelError(f"{path} exists already; give another name, or --force to overwrite it") from None
    except OSError as error:
        raise ModelError(f"{path}: cannot be written: {error.strerror}") from None


def _is_same(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)
