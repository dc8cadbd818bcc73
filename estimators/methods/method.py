"""What every gradient method is: a recipe for passes over the paths, and a way to read their sums."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from gsmp.checks.validity import Validity, Verdict
from gsmp.engine.memory.nodes import TAPE
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.statistics.measures import Batches

MOST_DIRECTIONS = 64  # in one pass of forward mode
_FEW_DIRECTIONS = 8
PATHWISE_PART = "ipa"  # of a derivative that has a boundary term too


@dataclass
class Reading:
    """A measure's gradient, as a statistic with a column for each parameter of its plan."""

    total: np.ndarray
    parts: dict[str, np.ndarray] = field(default_factory=dict)
    # By parameter: what makes it unproven, what is added to a valid one's reason, and what to warn of.
    doubts: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    cautions: dict[str, str] = field(default_factory=dict)
    # Variance that the batches cannot show, and how many samples it rests on.
    unseen: np.ndarray | None = None
    unseen_from: int = 0


@dataclass(frozen=True, eq=False)
class Plan:
    """How one method gets the derivatives of the measures `of` in the parameters `wrt`."""

    method: Method
    study: Study
    wrt: Sequence[str]
    of: Sequence[str]
    passes: Sequence[Pass]
    details: Any = None


class Method:
    """A way to estimate gradients. Give one to `estimate`, or attach it to a `Simulation`.

    Its members are for gsmp's own use. A user's method is an `Estimator`.
    """

    name: ClassVar[str]
    conditions: ClassVar[str] = ""  # the method whose conditions make it valid, if not its own
    cost: ClassVar[float] = 1.0  # of one unit of its work, against an event of a plain run
    rank: ClassVar[int] = 0  # "auto" tries the methods that have one, and takes the lowest among equals
    is_pathwise: ClassVar[bool] = False  # it is the derivative of the path, with no term for any jump
    is_difference: ClassVar[bool] = False  # of runs at other values, so it always applies, with some bias
    needs_units: ClassVar[bool] = False  # replications or cycles, as opposed to one long path
    needs_new_clocks: ClassVar[bool] = False  # where a cycle begins, if it is to run in cycles
    is_cross_checked: ClassVar[bool] = False  # its proof is about the order of events, so "auto" tests it
    may_find_gaps: ClassVar[bool] = False  # a run may show that it does not cover a parameter
    can_replay: ClassVar[bool] = False  # it needs no more than a log holds

    @property
    def shuns_cycles(self) -> bool:
        """Whether its options ask for one long path, even where the model regenerates."""
        return False

    @property
    def random_directions(self) -> int:
        """How many directions it draws at random. They are a sample of their own, with its own error."""
        return 0

    def plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        raise NotImplementedError

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        raise NotImplementedError

    def verdict(self, validity: Validity, parameter: str, measure: str) -> Verdict:
        return validity.verdict(self.conditions or self.name, parameter, measure)


class Observing(Method):
    """A method that observes the paths themselves, in one pass for up to MOST_DIRECTIONS parameters."""

    own_directions: ClassVar[int] = 0
    uses_tape: ClassVar[bool] = True

    def with_hooks(self, plain: Pass) -> Pass:
        """`plain` with this method's hooks."""
        raise NotImplementedError

    def plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        if (
            self.uses_tape
            and study.allows_tape
            and len(wrt) > max(_FEW_DIRECTIONS, 3 * len(study.tracked(of)))
        ):
            return [self._plan(study, wrt, of, TAPE)]
        return self.forward_plans(study, wrt, of)

    def forward_plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        groups = [wrt[start : start + MOST_DIRECTIONS] for start in range(0, len(wrt), MOST_DIRECTIONS)]
        return [self._plan(study, group, of, len(group) + self.own_directions) for group in groups]

    def _plan(self, study: Study, wrt: Sequence[str], of: Sequence[str], width: int) -> Plan:
        study = study.with_bins(of)
        plain = Pass(study, wrt=wrt, tracked=study.tracked(of), width=width)
        return Plan(self, study, wrt, of, [self.with_hooks(plain)])

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        (found,), (task,) = batches, plan.passes
        return Reading(found.gradient(measure, found.sums["rows"], task.tracked, plan.wrt))
