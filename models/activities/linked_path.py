"""The critical path method for steps that have weights and share draws, as `links` makes them."""

from __future__ import annotations

import itertools
import math

from gsmp.expressions import Expr, Local, Value
from gsmp.functions import final, if_, record, total
from gsmp.models.activities.critical_path import DECIDE, FORWARD, PREPARE, ROUNDING, TRACE, CriticalPath
from gsmp.models.activities.durations import MILESTONE
from gsmp.models.distributions import is_continuous
from gsmp.models.tabulation import loop
from gsmp.statements import Statement


class LinkedPath(CriticalPath):
    """finish[k] = max(finish[j] for j before k) + weight[k] * (the latest draw)"""

    def forward_pass(self) -> None:
        self._phase = self._state("phase", FORWARD)
        self._drawn = self._state("drawn", 0.0)
        self._event("sweep", FORWARD, [self._sweep(1, self._end + 1, set()), self._phase.set(TRACE)])

    def forward_pass_with_deadline(self, deadline: Expr) -> Expr:
        self._phase = phase = self._state("phase", PREPARE)
        self._drawn = self._state("drawn", 0.0)
        late = self._state("late", 0)
        tail = self._state("tail", [-math.inf] * self._end + [0.0])
        arcs = self._arcs_in_tails()
        tailed = sorted({j for j, _ in arcs})
        all_fixed = if_(tail[0] > deadline * (1 + ROUNDING), late.set(1)) if tailed[0] == 0 else None
        self._event("prepare", PREPARE, [self._fill_tails(tail, arcs), all_fixed, phase.set(FORWARD)])

        last: dict[int, list[int]] = {}  # the last random steps, by the step that makes their draw
        for k in tailed:
            if self._lengths[k] is None:
                last.setdefault(self._drawing_step(k), []).append(k)
        stops, stage = self._table("stops", [1, *last, self._end + 1]), self._state("stage", 0)
        arrive = if_(stage == len(last), phase.set(TRACE), phase.set(DECIDE))
        self._event("sweep", FORWARD, [self._sweep(stops[stage], stops[stage + 1], set(last)), arrive])
        if last:
            deciding = [k for group in last.values() for k in group]
            steps = self._table("last", deciding)
            weights = self._table("last_weight", [self._steps[k].weight for k in deciding])
            entries = self._table("last_entry", [self._steps[k].before[0] for k in deciding])
            offsets = self._table(
                "last_first", list(itertools.accumulate(map(len, last.values()), initial=0))
            )
            may_tie = not all(is_continuous(self._durations[k].law, self._model) for k in last)
            limit = deadline * (1 + ROUNDING) if may_tie else deadline
            n, draw = Local("n"), Local("draw")
            length = self._finish[entries[n]] + weights[n] * draw + tail[steps[n]]
            effect = [
                draw.set(self._sample([self._durations[k] for k in last], stage, "last_")),
                loop(n, offsets[stage], offsets[stage + 1], if_(length > limit, late.set(1))),
                self._drawn.set(draw),
            ]
            self._event("decide", DECIDE, [effect, stage.add(1), phase.set(FORWARD)])
        return final(late)

    def backward_pass(self) -> dict[str, Expr]:
        """An activity is critical if any of its steps is."""
        ids = dict.fromkeys(step.activity.id for step in self._steps if step.activity)
        numbers = {name: number for number, name in enumerate(ids, 1)}
        owner = self._table("owner", [numbers[s.activity.id] if s.activity else 0 for s in self._steps])
        counted = self._state("counted", [1] + [0] * len(numbers))
        k = Local("k")
        count = if_(counted[owner[k]] == 0, [record("on_path", 1, owner[k]), counted[owner[k]].set(1)])
        # A lead can bring a start back to 0, where rounding errors are still those of the whole plan.
        self._trace(k, count, self._finish[self._end])
        return {name: total("on_path", number) for name, number in numbers.items()}

    def _drawing_step(self, k: int) -> int:
        while self._steps[k].repeats:
            k -= 1
        return k

    def _sweep(self, begin: Value, stop: Value, decided: set[int]) -> Statement:
        """Finish the steps from `begin` to just before `stop`. The `decided` ones have had their draw."""
        is_new = [not step.repeats and k not in decided for k, step in enumerate(self._steps)]
        laws = [duration if new else MILESTONE for duration, new in zip(self._durations, is_new, strict=True)]
        draws = self._table("draws", list(map(int, is_new)))
        weight = self._table("weight", [step.weight for step in self._steps])
        lag = self._table("lag", [step.lag for step in self._steps])
        k, ready = Local("k"), Local("ready")
        draw = if_(draws[k] == 1, self._drawn.set(self._sample(laws, k, "")))
        finish = self._finish[k].set(ready + weight[k] * self._drawn + lag[k])
        return loop(k, begin, stop, [self._earliest_start(k, ready), draw, finish])
