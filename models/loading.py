"""`load`: a model from any file that gsmp reads."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gsmp.errors import ModelError
from gsmp.model import Model, at
from gsmp.models.activities import activity_network, read_project
from gsmp.models.activities.plan import is_timed
from gsmp.models.activities.projects import TABLE_OPTIONS
from gsmp.models.graphml import read_graphml
from gsmp.models.modelfile import build, checked_values
from gsmp.models.queueing import queueing_network
from gsmp.models.tables.messages import listed, shown
from gsmp.models.tomltext import decoded, is_guessed, tables

PROJECT_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".sm", ".rcp")
MAX_BYTES = {".toml": 10_000_000, ".graphml": 50_000_000}
_OF_QUEUES = re.compile(r"rate|serv|arriv|capacity|probab|routing|queue|^(?:mu|lambda|μ|λ)$", re.I)


def load(
    path: str | os.PathLike[str],
    values: Mapping[str, Any] | None = None,
    *,
    law: str | None = None,
    **options: Any,
) -> Model:
    """Read a model file (.toml), a project (.csv, .tsv, .txt, .xlsx, .sm, .rcp) or a network (.graphml).

    `values` replaces parameters and constants before the model is built, so it may change the size of a
    family or a list. `law` and any other `options` are for projects, and say how to read the table and
    how activities vary.
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"expected the path of a file, got {type(path).__name__}")
    file, source = Path(path), os.fspath(path)
    suffix = file.suffix.lower()
    with at(source):
        _check_file(file)
        if suffix == ".toml":
            _refuse_options("a model file, which names its own laws", law, options)
            text = decoded(data := _read(file))
            document = tables(text)
    if suffix == ".toml":
        model = build(document, values, file.stem, source)
        if is_guessed(data, text) and not repr(document).isascii():
            model.notes.append(f"{source} was read as Windows-1252; if names look wrong, save it as UTF-8")
        return model
    if suffix in PROJECT_SUFFIXES:
        model = read_project(path, law=law, **options)
    else:
        with at(source):
            model = _network(read_graphml(_read(file)), law, options)
    model.source = model.source or source
    with at(source):
        return model.with_values(values) if checked_values(values) else model


def loads(text: str, values: Mapping[str, Any] | None = None, *, name: str = "model") -> Model:
    """The model in the text of a model file."""
    if not isinstance(text, str):
        raise ModelError(f"expected the text of a model file, got {type(text).__name__}; load reads a file")
    _check_size(len(text), ".toml")
    return build(tables(text), values, name, "")


def _check_file(file: Path) -> None:
    try:
        if file.is_dir():
            raise ModelError("this is a folder, not a file")
        if not file.is_file():
            raise ModelError("this is not an ordinary file" if file.exists() else "no such file")
        file.open("rb").close()
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from None
    suffixes = (*MAX_BYTES, *PROJECT_SUFFIXES)
    if file.suffix.lower() not in suffixes:
        raise ModelError(f"the name must end in one of {', '.join(suffixes)}, to say what kind of file it is")
    if file.name.lower().endswith(".toml.txt"):  # as Notepad saves it
        raise ModelError("a model file's name must end in .toml; remove the .txt")


def _read(file: Path) -> bytes:
    try:
        _check_size(file.stat().st_size, file.suffix.lower())
        return file.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from None


def _check_size(size: int, suffix: str) -> None:
    if size > MAX_BYTES[suffix]:
        raise ModelError(f"the file has {size:,} bytes, and the limit for {suffix} is {MAX_BYTES[suffix]:,}")


def _refuse_options(kind: str, law: str | None, options: Mapping[str, Any]) -> None:
    if given := [name for name, value in {"law": law, **options}.items() if value is not None]:
        raise ModelError(f"the option {given[0]!r} is for activity networks, and this is {kind}")


def _network(graph: Any, law: str | None, options: Mapping[str, Any]) -> Model:
    if any("service" in attributes for _, attributes in graph.nodes(data=True)):
        _refuse_options("a queueing network, which names its own laws", law, options)
        return queueing_network(graph)
    parts = [attributes for *_, attributes in (*graph.nodes(data=True), *graph.edges(data=True))]
    signs = sorted({name for attributes in parts for name in attributes if _OF_QUEUES.search(str(name))})
    if signs and not any(map(is_timed, parts)):
        raise ModelError(
            f"this looks like a queueing network, as it has {listed(list(map(shown, signs)))}, "
            "but no node has a `service` law. Give each station one as text, such as exponential(rate=2), "
            "and `arrivals` likewise where jobs enter"
        )
    if given := [name for name in TABLE_OPTIONS if name in options]:
        raise ModelError(f"the option {given[0]!r} is for activity tables, and this is a graph")
    return activity_network(graph, law=law, **options)
