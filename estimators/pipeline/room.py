"""Models with pools that can grow, such as those of jobs: work begins again when one proves too small."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from gsmp.arguments import checked_seed
from gsmp.errors import PoolFull
from gsmp.estimators.execution.checkpoint import Checkpoint

Function = TypeVar("Function", bound=Callable[..., Any])


def with_room(function: Function) -> Function:
    """For a function whose first argument is a model. A path does not depend on the size of a pool."""
    takes_seed = "seed" in inspect.signature(function).parameters

    @functools.wraps(function)
    def growing(model: Any, *arguments: Any, **named: Any) -> Any:
        if getattr(model, "enlarged", None) and takes_seed and named.get("seed") is None:
            stored = Checkpoint(named["checkpoint"]).seed if named.get("checkpoint") else None
            named["seed"] = checked_seed(stored)  # a new one for each try would shun crowded paths
        while True:
            try:
                return function(model, *arguments, **named)
            except PoolFull as full:
                model = model.with_larger(full.pool)

    return cast(Function, growing)
