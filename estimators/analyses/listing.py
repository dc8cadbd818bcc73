"""`listing`: the step that is generated for a model and a method, as text to be read."""

from __future__ import annotations

from collections.abc import Iterable

from gsmp.estimators.methods.catalogue import AnyMethod
from gsmp.estimators.pipeline.cautions import listed
from gsmp.estimators.pipeline.planning import design, in_cycles
from gsmp.estimators.pipeline.request import (
    Options,
    check_declared,
    checked_study,
    checked_targets,
    preflight,
)
from gsmp.estimators.pipeline.room import with_room
from gsmp.estimators.results.display import printable
from gsmp.model import Model
from gsmp.runs import Run

_KEY = """\
# `advance` takes the steps. `state` has the variables, and `static` what depends on parameters alone.
# A `tangent` is a derivative in all parameters at once. `mask` marks what must be looked at again.
# `cells` sum what the measures need over one replication or cycle, and `sums` over those that have ended.
"""


@with_room
def listing(
    model: Model,
    run: Run | None = None,
    *,
    method: AnyMethod = "none",
    wrt: Iterable[str] | str | None = None,
    of: Iterable[str] | str | None = None,
) -> str:
    """The code that `estimate` would run, with the model's names in it. It is to be read, and not run."""
    check_declared(model, "a listing")
    study = checked_study(model, run, 0)
    parameters, measures = checked_targets(study, wrt, of)
    preflight(study)
    study = in_cycles(study, method, parameters, measures) or study
    chosen = design(study, method, parameters, measures, Options())
    titles: dict[str, list[str]] = {}  # by code
    for plan in chosen.plans:
        task = plan.passes[0]
        forks = "; its forks are not shown" if task.hooks.needs_forks else ""
        title = f"method {plan.method.name} for {listed(plan.wrt)}{forks}"
        titles.setdefault(task.program.listing(), []).append(title)
    titles = titles or {chosen.passes[0].program.listing(): ["no gradient"]}
    return "\n\n".join(
        f"# {printable(f'{model.name}: {listed(names)}')}\n{_KEY}\n{code}" for code, names in titles.items()
    )
