"""`from_simpy`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from gsmp.arguments import checked_name
from gsmp.errors import ModelError
from gsmp.estimators.hosted.model import SimPyModel
from gsmp.model import Model
from gsmp.runs import Run


def from_simpy(
    program: Callable[[Any, Any], Any],
    parameters: Mapping[str, float] | None = None,
    measures: Mapping[str, Any] | None = None,
    *,
    constants: Mapping[str, float] | None = None,
    run: Run | None = None,
    name: str | None = None,
) -> Model:
    """The model whose paths come from `program(env, p)`, which starts SimPy processes in `env`.

    `p` holds the `parameters`, which are reals, and the `constants`, which may be whole and have no
    gradient. `env` is a `simpy.Environment` that also has `draw`, `chance`, `choice`, `record` and `level`.
    `measures` are expressions in the names recorded and the levels, such as "mean(wait)".
    """
    # Here, so that a command does not wait for SimPy.
    from gsmp.estimators.hosted.simulation import ProgramSimulation
    from gsmp.estimators.hosted.study import ProgramStudy

    try:
        inspect.signature(program).bind("env", "p")
    except (TypeError, ValueError):
        raise ModelError(f"from_simpy needs a function of two arguments, (env, p); got {program!r}") from None
    model = SimPyModel(program, checked_name(name or getattr(program, "__name__", "program")))
    for what, given, declare in (
        ("parameters", parameters, model.parameter),
        ("constants", constants, model.constant),
        ("measures", measures, model.measure),
    ):
        if not isinstance(given, Mapping | None):
            raise ModelError(f"{what} must be a dict by name, got {given!r}")
        for key, value in (given or {}).items():
            declare(key, value)
    model.run, model.kinds = run, {"study": ProgramStudy, "simulation": ProgramSimulation}
    return model
