"""What jobs queue for."""

from __future__ import annotations

import keyword
import math
from dataclasses import dataclass

from gsmp.errors import ModelError, unknown
from gsmp.expressions import Expr, Number, Place, Variable
from gsmp.model import Model
from gsmp.parsing.names import settled
from gsmp.scheduled import check_use, is_scheduled, largest
from gsmp.static import is_static

MOST_MEMBERS = 100_000


@dataclass(frozen=True, eq=False)
class Resource:
    """`count` units, or with `members` so many resources of `count` units, each with its own queue.

    `fixed` is the count if it never changes, and `most` the largest that it can be. If it `pauses`, a fall
    of the count takes units from their holders.
    """

    name: str
    count: Expr
    members: int | None
    is_preemptive: bool
    pauses: bool
    fixed: float | None
    most: float

    @property
    def evicts(self) -> bool:
        """Whether a job can lose a unit that it holds."""
        return self.is_preemptive or self.pauses

    @property
    def size(self) -> int:
        return self.members or 1

    @property
    def labels(self) -> list[str]:
        return [self.name] if self.members is None else [f"{self.name}[{k}]" for k in range(self.members)]

    @property
    def variables(self) -> tuple[str, str]:
        return f"busy({self.name})", f"queue({self.name})"

    def busy(self, member: Expr) -> Place:
        return self._of(self.variables[0], member)

    def queue(self, member: Expr) -> Place:
        return self._of(self.variables[1], member)

    def _of(self, name: str, member: Expr) -> Place:
        return Variable(name) if self.members is None else Variable(name)[member]


def declare_resource(
    model: Model, name: str, count: Expr, members: int | None, is_preemptive: bool, off_shift: str | None
) -> Resource:
    """Check a resource, and give `model` the state that `busy` and `queue` read."""
    check_name(name)
    if not isinstance(is_preemptive, bool):
        raise ModelError(f"preemptive must be true or false, got {is_preemptive!r}")
    if members is not None and not 1 <= members <= MOST_MEMBERS:
        raise ModelError(f"members must be from 1 to {MOST_MEMBERS:,}, got {members:,}")
    if off_shift not in (None, "finish", "pause"):
        raise ModelError("off_shift: " + unknown("choice", str(off_shift), ("finish", "pause")))
    fixed, most = None, math.inf
    if is_static(count):
        fixed = most = settled(count, model, "a resource's count")
        if not (fixed >= 1 and (fixed == math.inf or fixed == int(fixed))):
            raise ModelError(f"the count must be a whole number of at least 1, or inf, got {fixed:g}")
        if off_shift is not None:
            raise ModelError("`off_shift` is for a count that can fall, and this one is fixed")
        count = Number(fixed if fixed == math.inf else int(fixed))
    elif is_scheduled(count, model):
        check_use(count, model, "count")
        most = largest(count, model)
    resource = Resource(name, count, members, is_preemptive, off_shift == "pause", fixed, most)
    for variable in resource.variables:
        model.state(variable, 0 if members is None else [0] * members)
    return resource


def check_name(name: str) -> None:
    if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
        raise ModelError("a name has letters, digits and _ only, starts with no digit, and is no keyword")
