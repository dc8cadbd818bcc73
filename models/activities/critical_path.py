"""The critical path method as events: a forward and a backward pass, with no clock for each activity.

    finish[k] = max(finish[j] for j before k) + duration of k          (min for the shortest path)

Lateness is decided at the *last random* activities, those from which fixed ones alone lead to the end:
the project is late if `start + duration + tail > deadline` for one of them (for all, on the shortest
path). Each is drawn in a transition of its own, where that comparison is affine in one draw, as smoothed
perturbation analysis needs. These activities are the cut set of Fu (2005), section 5.1.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Sequence

from gsmp.expressions import Expr, Local, Op, Place, Table, Value, as_expr
from gsmp.functions import final, if_, maximum, minimum, record, total
from gsmp.laws import Deterministic
from gsmp.model import Model
from gsmp.models.activities.durations import Duration, fixed_lengths
from gsmp.models.activities.plan import Step
from gsmp.models.distributions import is_continuous
from gsmp.models.tabulation import law_at, loop, state, table
from gsmp.statements import Effect, Statement

ROUNDING = 1e-12  # sums that differ by a smaller share are equal
PREPARE, FORWARD, DECIDE, TRACE, DONE = range(5)


class CriticalPath:
    """Declares the state and events in `model`, once all its parameters are there."""

    def __init__(self, model: Model, steps: list[Step], durations: list[Duration], shortest: bool) -> None:
        self._model, self._steps, self._durations, self._shortest = model, steps, durations, shortest
        self._best = minimum if shortest else maximum
        self._end, self._lengths = len(steps) - 1, fixed_lengths(steps, durations)
        self._before = self._table("before", [j for step in steps for j in step.before])
        offsets = itertools.accumulate((len(step.before) for step in steps), initial=0)
        self._first = self._table("first", list(offsets))
        self._finish = self._state("finish", [0.0] * len(steps))
        self.duration = final(self._finish[self._end])

    def forward_pass(self) -> None:
        """Draw every duration in one transition."""
        self._phase = self._state("phase", FORWARD)
        ready = Local("ready")
        forward = [*self._advance(1, self._end, ready), self._finish[self._end].set(ready)]
        self._event("sweep", FORWARD, [forward, self._phase.set(TRACE)])

    def forward_pass_with_deadline(self, deadline: Expr) -> Expr:
        """Draw every duration, and return the measure of lateness."""
        self._phase = phase = self._state("phase", PREPARE)
        late = self._state("late", int(self._shortest))
        tail = self._state("tail", [math.inf if self._shortest else 0.0] * self._end + [0.0])
        arcs = self._arcs_in_tails()
        tailed = sorted({j for j, _ in arcs})
        last = [k for k in tailed if self._lengths[k] is None]

        def decide(length: Expr, limit: Expr) -> Statement:
            return if_(length <= limit, late.set(0)) if self._shortest else if_(length > limit, late.set(1))

        all_fixed = decide(tail[0], deadline * (1 + ROUNDING)) if tailed[0] == 0 else None
        self._event("prepare", PREPARE, [self._fill_tails(tail, arcs), all_fixed, phase.set(FORWARD)])
        stops = self._table("stops", [0, *last, self._end])
        stage, start, ready = self._state("stage", 0), self._state("start", 0.0), Local("ready")
        stop = Local("stop")
        find_stop = stop.set(stops[stage + 1])
        forward = [*self._advance(stops[stage] + 1, stop, ready), start.set(ready)]
        arrive = if_(stop == self._end, [self._finish[stop].set(start), phase.set(TRACE)], phase.set(DECIDE))
        self._event("sweep", FORWARD, [find_stop, forward, arrive])
        if last:
            done = Local("done")
            draw = done.set(start + self._sample([self._durations[k] for k in last], stage, "last_"))
            may_tie = not all(is_continuous(self._durations[k].law, self._model) for k in last)
            limit = deadline * (1 + ROUNDING) if may_tie else deadline
            effect = [find_stop, draw, decide(done + tail[stop], limit), self._finish[stop].set(done)]
            self._event("decide", DECIDE, [effect, stage.add(1), phase.set(FORWARD)])
        return final(late)

    def backward_pass(self) -> dict[str, Expr]:
        """Mark the steps on a critical path, on all of them in a tie. Returns each activity's measure."""
        k = Local("k")
        self._trace(k, record("on_path", 1, k))
        return {step.activity.id: total("on_path", n) for n, step in enumerate(self._steps) if step.activity}

    def _trace(self, k: Local, count: Statement, scale: Expr | None = None) -> None:
        """Do `count` for each critical step `k`. Rounding errors are a share of `scale`, or of its start."""
        critical = self._state("critical", [0] * self._end + [1])
        back, j, start = Local("back"), Local("j"), Local("ready")
        # Rounded, not compared: SPA takes each comparison of reals for a boundary of every measure.
        gap = abs(start - self._finish[self._before[j]])
        slack = ROUNDING * abs(start if scale is None else scale) + sys.float_info.min
        binds = Op("floor", (minimum(gap, slack) / slack,)) == 0
        mark = loop(j, self._first[k], self._first[k + 1], if_(binds, critical[self._before[j]].set(1)))
        visit = if_(critical[k] == 1, [count, self._earliest_start(k, start), mark])
        trace = loop(back, 0, self._end, [k.set(self._end - back), visit])
        self._event("trace", TRACE, [trace, self._phase.set(DONE)])

    def _earliest_start(self, k: Expr, start: Place) -> list[Statement]:
        j = Local("j")
        later = start.set(self._best(start, self._finish[self._before[j]]))
        none_yet = math.inf if self._shortest else -math.inf
        return [start.set(none_yet), loop(j, self._first[k], self._first[k + 1], later)]

    def _advance(self, begin: Value, stop: Value, ready: Place) -> list[Statement]:
        """Finish the steps from `begin` to just before `stop`, and leave in `ready` when that one starts."""
        k = Local("k")
        finish = self._finish[k].set(ready + self._sample(self._durations[1:-1], k - 1, ""))
        return [
            ready.set(0.0),
            loop(k, begin, as_expr(stop) + 1, [self._earliest_start(k, ready), if_(k < stop, finish)]),
        ]

    def _arcs_in_tails(self) -> list[tuple[int, int]]:
        """The arcs from whose head fixed steps alone lead to the end, latest first."""
        arcs, tailed = [], {self._end}
        for k in range(self._end, 0, -1):
            if k in tailed and self._lengths[k] is not None:
                arcs += [(j, k) for j in self._steps[k].before]
                tailed.update(self._steps[k].before)
        return arcs

    def _fill_tails(self, tail: Place, arcs: list[tuple[int, int]]) -> Statement:
        earlier = self._table("tail_from", [j for j, _ in arcs])
        later = self._table("tail_to", [k for _, k in arcs])
        length = self._table("tail_length", [as_expr(self._lengths[k]) for _, k in arcs])
        a = Local("arc")
        return loop(
            a, 0, len(arcs), tail[earlier[a]].set(self._best(tail[earlier[a]], tail[later[a]] + length[a]))
        )

    def _sample(self, durations: list[Duration], index: Expr, prefix: str) -> Expr:
        """A draw of `durations[index]`, whose code grows with the kinds of law alone."""
        draw = as_expr(law_at(self._model, f"{prefix}law", [duration.law for duration in durations], index))
        if all(duration.scale is None for duration in durations):
            return draw
        return (
            self._table(f"{prefix}scale", [1.0 if d.scale is None else d.scale for d in durations])[index]
            * draw
        )

    def _event(self, name: str, phase: int, do: Effect) -> None:
        self._model.event(name, Deterministic(0.0), when=self._phase == phase, do=do)

    def _table(self, name: str, values: Sequence[Value]) -> Table:
        return table(self._model, name, values)

    def _state(self, name: str, initial: Value | Sequence[Value]) -> Place:
        return state(self._model, name, initial)
