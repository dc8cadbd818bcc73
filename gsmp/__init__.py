"""Discrete-event simulation with gradients and error bars."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gsmp.public import *  # noqa: F403
else:
    # The names load on first use, so that the command is ready for Ctrl-C before the slow imports.

    def __getattr__(name):
        if name.isidentifier() and find_spec(f"gsmp.{name}"):
            return import_module(f"gsmp.{name}")
        if name == "__all__" or not name.startswith("_"):
            public = import_module("gsmp.public")
            globals().update({key: getattr(public, key) for key in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'gsmp' has no attribute {name!r}")
        return globals()[name]

    def __dir__():
        return __getattr__("__all__")
