"""A model turned into code and data, for one kind of run and one recorder."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from gsmp.engine import registers as r
from gsmp.engine.columns import Columns
from gsmp.engine.layout import Layout
from gsmp.engine.recorder import Forcible, Recorder
from gsmp.engine.sampling import LawKind
from gsmp.engine.source import Fault
from gsmp.engine.statics import Statics
from gsmp.engine.step import Step
from gsmp.engine.watchers import Watchers
from gsmp.engine.writer import Motion, Writer
from gsmp.model import at
from gsmp.structure import Structure


class Program:
    """`entry` is the machine, and `fork_entry` the one for forks; both are plain Python until compiled.

    The columns in `tracked` get derivatives, in nodes of `width` directions or on a tape.
    """

    silent = Recorder()

    def __init__(
        self,
        structure: Structure,
        columns: Columns,
        recorder: Recorder,
        tracked: Sequence[int] = (),
        width: int = 1,
    ) -> None:
        self.structure, self.columns, self.recorder = structure, columns, recorder
        self.tracked, self.width = list(tracked), width
        self.carrying = columns.with_inputs(tracked)
        self.kept = sorted({column for column, _ in columns.quantiles.values()})
        self.faults: list[Fault] = []
        self.laws: list[LawKind] = []  # numbered from 1
        self.clock_laws: set[int] = set()
        self.callables: list[tuple[Callable[..., Any], Callable[[int], str]]] = []
        with at(structure.model.source):
            self.statics = Statics(structure.model)
            self.layout = Layout(structure, columns, self.statics)
            self.motion = Motion(structure, pathwise=True)
            self.watchers = Watchers(self.layout, columns, self.statics)
            # The forks' machine comes first, so that its code is the same whichever estimator needs it.
            self.fork_entry = self._write(Forcible()).load() if recorder.forks else None
            writer = self._write(recorder)
        self.entry, self.text = writer.load(), writer.text
        header = self.statics.integers
        header[r.TRAITS_AT] = self.statics.add_integers([0, *(kind.traits for kind in self.laws)])
        header[r.TRACKED], header[r.TRACKED_AT] = len(tracked), self.statics.add_integers(tracked)
        self.compiles = not structure.opaque and all(kind.family.compiles for kind in self.laws)

    def law_number(self, kind: LawKind, is_clock: bool) -> int:
        if kind not in self.laws:
            self.laws.append(kind)
        number = self.laws.index(kind) + 1
        if is_clock:
            self.clock_laws.add(number)
        return number

    def callable_number(self, function: Callable[..., Any], place: Callable[[int], str]) -> int:
        self.callables.append((function, place))
        return len(self.callables) - 1

    def _write(self, recorder: Recorder) -> Writer:
        writer = Writer(self, recorder)
        Step(writer).write()
        return writer
