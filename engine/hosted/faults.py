"""Saying where in a user's program something happened."""

from __future__ import annotations

import inspect
import os
import traceback
from types import FrameType

from gsmp.errors import GsmpError, SimulationError

_NOT_THE_USERS = ("gsmp", "simpy", "numpy", "scipy", "contextlib")
_NEEDS_INTEGER = "'float' object cannot be interpreted as an integer"
_USES_BY_SIMPY = {"simpy.events": "a timeout", "simpy.core": "a timeout"}


class ProgramError(SimulationError):
    """A user's program has raised an exception."""


def is_users(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] not in _NOT_THE_USERS


def place_of(frame: FrameType) -> str:
    return f" ({os.path.basename(frame.f_code.co_filename)}, line {frame.f_lineno})"


def place_in_program() -> tuple[str, str]:
    """The line of the program that is running, and what it has asked of SimPy, if anything."""
    frame = inspect.currentframe()
    asked = ""
    while frame and not is_users(frame):
        module = frame.f_globals["__name__"]
        if module == "gsmp.engine.hosted.path":  # the frames above are those that started the run
            return "", asked
        if module.startswith("simpy.") and not asked:
            asked = _USES_BY_SIMPY.get(module, "a resource")
        frame = frame.f_back
    return place_of(frame) if frame else "", asked


def original(error: BaseException) -> BaseException:
    """The exception that a process raised. SimPy passes copies of it on, or fails to make one."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        failure = getattr(frame.f_locals.get("event"), "_value", None)
        if frame.f_globals.get("__name__") == "simpy.core" and isinstance(failure, BaseException):
            error = failure
    while (cause := error.__cause__) and type(cause) is type(error) and str(cause) == str(error):
        error = cause
    return error


def described(error: BaseException) -> str:
    """An exception with its traceback, less gsmp's frames. As text, it survives the trip from a worker."""
    frames = traceback.walk_tb(error.__traceback__)
    own = [pair for pair in frames if not str(pair[0].f_globals.get("__name__")).startswith("gsmp.")]
    lines = traceback.StackSummary.extract(own).format()
    last = str(error) if isinstance(error, GsmpError) else "".join(traceback.format_exception_only(error))
    if _NEEDS_INTEGER in last.replace("Traced", "float"):
        last += "A parameter is a real. Give a whole number to from_simpy in `constants`."
    return "".join(["Traceback (most recent call last):\n", *lines, last]).rstrip()
