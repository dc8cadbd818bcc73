"""Loading a model from `file.py:function`. Only the command does so, as that runs the file."""

from __future__ import annotations

import contextlib
import inspect
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from gsmp.engine.hosted.faults import described
from gsmp.errors import ModelError, at, unknown
from gsmp.model import Model

_NAMED = re.compile(r"(.*\.py)(?::([^/\\]*))?", re.S | re.I)


def split(given: Path) -> tuple[Path, str | None]:
    """The file itself, and for a Python file the name after its colon, which may be empty."""
    found = _NAMED.fullmatch(str(given))
    return (Path(found[1]), found[2] or "") if found else (given, None)


def load_program(file: Path, name: str, values: Mapping[str, Any]) -> Model:
    """`name` is a model, a function that returns one, or a program of which the file makes one."""
    with at(str(file)):
        if not file.is_file():
            raise ModelError("no such file")
        try:
            with contextlib.redirect_stdout(sys.stderr):
                model = _model(_executed(file), name)
        except (Exception, SystemExit) as error:
            if isinstance(error, _NoModel):
                raise
            raise ModelError(f"it failed as it was read\n{described(error)}") from None
        model = model.with_values(values)
    model.source = model.source or str(file)
    return model


class _NoModel(ModelError):
    pass


def _executed(file: Path) -> dict[str, Any]:
    """The module is left out of `sys.modules`, so that Dask sends its code and not its name."""
    module = ModuleType(f"{file.stem} (program)")
    module.__file__ = str(file)
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    sys.modules[module.__name__] = module  # a dataclass looks its module up
    try:
        exec(compile(file.read_bytes(), str(file), "exec", dont_inherit=True), vars(module))
    finally:
        del sys.modules[module.__name__]
    return vars(module)


def _model(names: dict[str, Any], name: str) -> Model:
    models = {key: found for key, found in names.items() if isinstance(found, Model)}
    if name and name not in names:
        functions = [key for key, found in names.items() if inspect.isfunction(found)]
        raise _NoModel(unknown("function or model", name, [*models, *functions]))
    if name in models:
        return models[name]
    function = names.get(name)
    made = {id(model): key for key, model in models.items() if not name or model.program is function}
    if len(made) > 1:
        raise _NoModel(f"it has several models; name one after a colon: {', '.join(made.values())}")
    if made:
        return models[made.popitem()[1]]
    if callable(function) and _takes_nothing(function) and isinstance(model := function(), Model):
        return model
    raise _NoModel(
        f"{f'{name!r} gives' if name else 'it has'} no model; at the top level of the file, write "
        f"model = gsmp.from_simpy({name or 'function'}, parameters=..., measures=...)"
    )


def _takes_nothing(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return False
    return True
