"""What a detailed observer sees besides: clocks, scores, and the derivative of the time.

Two followers supply it. On one the samples stay fixed, as for the likelihood ratio, and on the other the
uniforms do, as for IPA.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gsmp.engine.live.observers import ClockReading
from gsmp.engine.live.path import Follower, LivePath
from gsmp.engine.memory.tangents import Tangent, node_of
from gsmp.engine.step.hooks import Choice, Hooks
from gsmp.engine.step.motion import Motion
from gsmp.engine.step.samples import Variate
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.ipa import Perturbations
from gsmp.estimators.methods.method import MOST_DIRECTIONS


class _Notes(Hooks):
    has_tangents = spans_cycles = True

    def on_begin(self) -> None:
        self.work.host.note("begin", None)

    def on_sample(self, sample: Variate) -> None:
        if sample.slot is None:
            self.work.host.note("draw", (sample, 0.0))

    def on_start(self, sample: Variate) -> None:
        self.work.host.note("start", (sample, 0.0))

    def on_cancel(self, sample: Variate, age: float) -> None:
        if not sample.is_triggered:
            self.work.host.note("cancel", (sample, age))

    def on_choice(self, choice: Choice) -> None:
        choice.with_taken(lambda probability: self.work.host.note("choice", probability))


def history_matters(live: LivePath) -> bool:
    """Whether the state holds a parameter, whose derivative only the path so far can tell."""
    return live.machine.events > 0 and bool(Motion(live.structure, is_pathwise=False).holders)


def can_be_repeated(live: LivePath) -> bool:
    return not (live.structure.opaque or live.was_triggered)


class Details:
    """Gives the transitions of `live` their details, until `close` is called."""

    def __init__(self, live: LivePath, study: Study) -> None:
        self._live, self._names = live, list(study.model.parameters)
        groups = [
            self._names[k : k + MOST_DIRECTIONS] for k in range(0, len(self._names) or 1, MOST_DIRECTIONS)
        ]
        live.catch_up()
        self._scores, self._times = (
            [self._follower(study, kind(), wrt) for wrt in groups] for kind in (_Notes, Perturbations)
        )
        live.add_followers(self._scores + self._times)
        live.details = self._of_transition
        self._notes()

    def close(self) -> None:
        self._live.drop_followers(self._scores + self._times)
        self._live.details = None

    def _follower(self, study: Study, hooks: Hooks, wrt: Sequence[str]) -> Follower:
        live, task = self._live, Pass(study, hooks, wrt, width=len(wrt) or 1)
        restarts = not live.path.steps or (
            can_be_repeated(live) and (history_matters(live) or not live.machine.events)
        )
        model, unit = live.machine.layout.model, 0 if live.path.steps else live.path.unit
        return Follower(
            lambda model: task.for_model(model).machine(), model, None if restarts else live.machine, unit
        )

    def _notes(self) -> list[tuple[str, list[Any]]]:
        """The new notes: each one's kind, and its form for each group of parameters."""
        self._live.catch_up()
        columns = zip(*(follower.machine.callbacks.records for follower in self._scores), strict=True)
        notes = [(column[0][0], [note for _, note in column]) for column in columns]
        begins = [place for place, (kind, _) in enumerate(notes) if kind == "begin"]
        return notes[begins[-1] + 1 :] if begins else notes

    def _of_transition(self) -> dict[str, Any]:
        clocks: dict[str, list[ClockReading]] = {"start": [], "cancel": []}
        total, probabilities = np.zeros(len(self._names)), []
        for kind, notes in self._notes():
            if kind == "choice":
                probabilities.append(notes[0].value)
                total += self._row([p.tangent / p.value for p in notes])
                continue
            score = self._score([sample for sample, _ in notes])
            total += 0.0 if kind == "cancel" else score
            if kind != "draw":
                clocks[kind].append(self._reading(score, *notes[0]))
        has_branches = self._live.machine.layout.events[self._live.path.fired].branches
        return {
            "started": tuple(clocks["start"]),
            "cancelled": tuple(clocks["cancel"]),
            "probability": probabilities[0] if has_branches and probabilities else None,
            "score": self._named(total),
            "time_derivative": self._named(self._row([f.machine.path.now.tangent for f in self._times])),
        }

    def _score(self, samples: Sequence[Variate]) -> np.ndarray:
        score = self._row([sample.score() for sample in samples])
        for k, has_score in enumerate(samples[0].family.has_score):
            if not has_score:
                score[self._row([sample.arguments[k].tangent for sample in samples]) != 0] = np.nan
        return score

    def _reading(self, score: np.ndarray, sample: Variate, age: float) -> ClockReading:
        assert sample.slot is not None
        event, member = self._live.machine.layout.event_at(sample.slot)
        arguments = dict(zip(sample.family.arguments, sample.abc, strict=False))
        label = event.members[member] if event.members else None
        return ClockReading(
            event.name, label, repr(event.clock), arguments, sample.value, age, self._named(score)
        )

    def _row(self, tangents: Sequence[Tangent]) -> np.ndarray:
        parts = [
            node_of(t) + np.zeros(f.machine.program.width)
            for t, f in zip(tangents, self._scores, strict=True)
        ]
        return np.concatenate(parts)[: len(self._names)]

    def _named(self, row: np.ndarray) -> dict[str, float]:
        return dict(zip(self._names, row.tolist(), strict=True))
