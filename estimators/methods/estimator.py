"""`Estimator`: the base of a user's own gradient method, and what makes a method of one.

    d E[L] / dθ = E[L' + sum of reward × weight]

L' is the derivative of the path's measure when each sample moves by its `perturbation`. Each reward takes
the `weight` that stands when it is earned. IPA has perturbations and no weight, and the likelihood ratio the
reverse (L'Ecuyer 1990).
"""

from __future__ import annotations

import copy
import inspect
import os
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, ClassVar, Literal

from gsmp.checks.validity import SAMPLES, Validity, Verdict
from gsmp.engine.lowering.primitives import users
from gsmp.engine.lowering.rewriting import SOURCES
from gsmp.engine.memory.records import Record, clear, recast, with_fields
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent
from gsmp.engine.native.translation import to_llvm
from gsmp.engine.paths.callbacks import Callbacks
from gsmp.engine.paths.machine import Machine
from gsmp.engine.step.hooks import Hooks
from gsmp.engine.step.samples import Sample, Variate
from gsmp.errors import MethodError, ModelError
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods import members
from gsmp.estimators.methods.ipa import Perturbations
from gsmp.estimators.methods.likelihood import LikelihoodRatio, Scores, WindowedB
from gsmp.estimators.methods.method import Observing, Plan, Reading
from gsmp.estimators.statistics.measures import Batches
from gsmp.runs import Regenerative

_HOOKS = ("on_begin", "on_sample", "on_branch", "on_cancel", "weight", "perturbation")
_FIELDS = {"float": float, "int": float, "bool": float, "Tangent": Tangent}


class Estimator:
    """Subclass this, and override what your method needs. Give an instance wherever a method goes.

    A name annotated `float` or `Tangent`, with no value, is a field: it belongs to the path, and is zero when
    a replication or a cycle begins. `conditions` is "lr" or "ipa" if the method is unbiased wherever that one
    is, and its gradients then get that one's status.
    """

    conditions: Literal["lr", "ipa"] | None = None

    @property
    def name(self) -> str:
        """What results call it. A subclass may set `name = "..."`."""
        return type(self).__name__

    def on_begin(self) -> None:
        """A replication or a cycle begins."""

    def on_sample(self, sample: Sample) -> None:
        """A random variate has been drawn, for a clock or in an effect."""

    def on_branch(self, probability: Dual) -> None:
        """An option whose probability moves with the parameters has been taken."""

    def on_cancel(self, sample: Sample, age: float) -> None:
        """A clock will never ring: it is dropped at this age, or outlives its replication."""

    def weight(self) -> Tangent:
        """What a reward that is earned now is multiplied by. It must have mean zero, as a score has."""
        return Tangent()

    def perturbation(self, sample: Sample) -> Tangent:
        """How a sample moves with the parameters. The times of events, and the state, move with it."""
        return Tangent()


def _overrides(estimator: Estimator, hook: str) -> bool:
    return hook in vars(estimator) or getattr(type(estimator), hook) is not getattr(Estimator, hook)


class _Adapter(Hooks):
    """Hands the hooks on to a user's estimator: lowered with the step, or else called in Python."""

    estimator: Any = None
    follows_speeds = False
    is_lowered = True
    has_cycles = pools_samples = False
    own: ClassVar[Any]  # a subclass makes this the record of the estimator's fields

    @property
    def is_all_in_path(self) -> bool:
        return self.is_lowered

    def key(self) -> None:
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.estimator, type(self).__bases__[1:], SOURCES), self.__getstate__()

    def on_begin(self) -> None:
        self._call("on_begin")

    def on_join(self, machine: Machine) -> None:
        if not self.is_lowered:
            _in_python(self.estimator, "on_begin", machine.callbacks)

    def on_sample(self, sample: Variate) -> None:
        self._call("on_sample", sample)

    def on_branch(self, probability: Dual) -> None:
        self._call("on_branch", probability)

    def on_cancel(self, sample: Variate, age: float) -> None:
        if not sample.is_triggered:
            self._call("on_cancel", sample, age)

    def perturbed(self, start: Tangent, sample: Variate) -> Tangent:
        return start + self._tangent("perturbation", sample)

    def weight(self) -> Tangent:
        weight = self._tangent("weight")
        return (
            weight + self.score if isinstance(self, WindowedB) else weight
        )  # less what is out of the window

    def time_weight(self) -> Tangent:
        weighted = getattr(self, "weighted_time", ZERO)
        return weighted + self.path.now.tangent if self.is_pathwise else weighted

    def forget(self) -> None:
        if self.has_cycles:
            clear(self.own)
            self._call("on_begin")

    def on_cycle_end(self) -> None:
        super().on_cycle_end()
        if not isinstance(self, Scores):
            self.forget()

    def _call(self, hook: str, *arguments: Any) -> Any:
        if not _overrides(self.estimator, hook):
            return None
        if self.is_lowered:
            return users(getattr(with_fields(self.estimator, self.own), hook))(*arguments)
        return self.work.host.invoke(partial(_in_python, self.estimator, hook), *arguments)

    def _tangent(self, hook: str, *arguments: Any) -> Tangent:
        found = self._call(hook, *arguments)
        return _checked(self.estimator, hook, found) if self.is_lowered else Tangent(found)


def _place_of(error: Exception) -> str:
    """The last line of the user's own that `error` came through."""
    frames = traceback.walk_tb(error.__traceback__)
    own = [(f, line) for f, line in frames if not f.f_globals.get("__name__", "").startswith("gsmp.")]
    return f" ({os.path.basename(own[-1][0].f_code.co_filename)}, line {own[-1][1]})" if own else ""


def _checked(estimator: Estimator, hook: str, found: Any) -> Tangent:
    if not isinstance(found, Tangent):
        raise MethodError(f"{estimator.name}.{hook} must return a Tangent, got {type(found).__name__}")
    return found


def _in_python(estimator: Estimator, hook: str, callbacks: Callbacks, *arguments: Any) -> int:
    """Returns the node of the hook's result."""
    machine: Machine = callbacks.machine
    own: Any = machine.program.own(machine.path)
    found = getattr(with_fields(estimator, own.own), hook)(*arguments)
    return 0 if hook.startswith("on_") else machine.space.node(_checked(estimator, hook, found))


@cache
def _adapter_class(kind: type[Estimator], options: frozenset[str], bases: tuple[type, ...]) -> type[_Adapter]:
    declared = {
        name: a for base in reversed(kind.__mro__) for name, a in inspect.get_annotations(base).items()
    }
    types = {
        name: _FIELDS.get(str(getattr(a, "__name__", a)).rpartition(".")[2]) for name, a in declared.items()
    }
    fields = {
        name: t
        for name, t in types.items()
        if t is Tangent or (t and name not in options and not hasattr(kind, name))
    }
    record = type("Fields", (Record,), {"__annotations__": fields})
    return type("Adapter", (_Adapter, *bases), {"__annotations__": {"own": record}})


def _adapted(estimator: Estimator, bases: tuple[type, ...], settings: Hooks | None = None) -> _Adapter:
    kind: Any = type(estimator)
    hooks = recast(settings or Hooks(), _adapter_class(kind, frozenset(vars(estimator)), bases))
    hooks.estimator = estimator
    return hooks


def _received(estimator: Estimator, bases: tuple[type, ...], sources: dict[Any, str]) -> _Adapter:
    SOURCES.update(sources)
    return _adapted(estimator, bases)


@dataclass(frozen=True, eq=False)
class OwnMethod(Observing):
    """A user's estimator as a method. `recipe` is what a checkpoint's fingerprint sees of it."""

    estimator: Estimator
    label: str | None = None  # in place of a name that one of our methods has
    recipe: tuple[Any, ...] = field(init=False, repr=False)

    cost = LikelihoodRatio.cost

    def __post_init__(self) -> None:
        estimator = self.estimator
        if not isinstance(estimator.name, str) or not estimator.name:
            raise ModelError(f"an estimator's name must be text, got {estimator.name!r}")
        if estimator.conditions not in ("lr", "ipa", None):
            raise ModelError(
                f"{estimator.name}.conditions must be 'lr', 'ipa' or None, got {estimator.conditions!r}"
            )
        if not (self._is_weighted or self._is_perturbed):
            raise MethodError(
                f"{estimator.name} has neither `weight` nor `perturbation`, so it would estimate nothing"
            )
        members.check(estimator, _HOOKS)
        object.__setattr__(self, "recipe", members.recipe(estimator))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnMethod) and other.estimator is self.estimator

    def __hash__(self) -> int:
        return id(self.estimator)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.label or self.estimator.name

    @property
    def is_pathwise(self) -> bool:  # type: ignore[override]
        return not self._is_weighted

    @property
    def needs_new_clocks(self) -> bool:  # type: ignore[override]
        """A clock that is drawn again as a cycle begins loses the perturbation that it had gathered."""
        return self._is_perturbed

    @property
    def _is_perturbed(self) -> bool:
        return _overrides(self.estimator, "perturbation")

    @property
    def _is_weighted(self) -> bool:
        return _overrides(self.estimator, "weight")

    def verdict(self, validity: Validity, parameter: str, measure: str) -> Verdict:
        if self.estimator.conditions is None:
            return Verdict(
                "unproven", f"{self.name} does not declare the `conditions` under which it is unbiased"
            )
        # Its hooks are told of samples and branches, but not of speeds.
        conditions = SAMPLES if self.estimator.conditions == "lr" else self.estimator.conditions
        found = validity.verdict(conditions, parameter, measure)
        if found.status == "valid" and self._is_perturbed and not validity.fresh:
            return Verdict(
                "unproven", f"{self.name} perturbs clocks that run on from one cycle into the next"
            )
        declared = f"{self.name} declares the conditions of {self.estimator.conditions}, and {found.reason}"
        return replace(found, reason=declared) if found.status == "valid" else found

    def plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        plans = super().plans(study, wrt, of)
        try:
            for plan in plans:
                if (program := plan.passes[0].program).compiles:
                    to_llvm(program.machine)
        except ModelError:
            raise
        except Exception as error:  # whatever it is, Python will either run it or say what is wrong
            note = f"{self.name} cannot be compiled, so it runs on the SimPy loop{_place_of(error)}: {error}"
            plans = self.forward_plans(study, wrt, of)
            for number, plan in enumerate(plans):
                hooks: Any = plan.passes[0].hooks
                hooks.is_lowered, hooks.warning = False, note
                hooks.estimator = (
                    copy.deepcopy(self.estimator) if number else self.estimator
                )  # it may hold state
        return plans

    def with_hooks(self, plain: Pass) -> Pass:
        bases: tuple[type, ...] = (Perturbations,) if self._is_perturbed else ()
        if self._is_weighted:
            plain = LikelihoodRatio().with_hooks(plain, with_controls=False)
            bases = (type(plain.hooks), *bases)
        hooks = _adapted(self.estimator, bases, plain.hooks)
        hooks.has_cycles = isinstance(plain.study.run, Regenerative)
        return replace(plain, hooks=hooks)

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        if not self._is_weighted:
            return super().read(plan, batches, measure)
        reading = LikelihoodRatio(baseline=not self._is_perturbed).read(plan, batches, measure)
        doubt = f"the mean of {self.name}.weight is far from zero"
        return replace(reading, doubts=dict.fromkeys(reading.doubts, doubt))
