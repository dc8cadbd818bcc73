"""The machine's main loop, and its entry point.

One step is a transition, the start of a replication, or the end or opening of a cycle. Every machine of
one model takes the same steps on the same random numbers, whatever it records.
"""

from __future__ import annotations

from collections.abc import Callable

from gsmp.engine import clocks, cycles, effects, nodes, primitives, rewards, runtime
from gsmp.engine import registers as r
from gsmp.engine.source import BUFFERS, Val
from gsmp.engine.values import truth
from gsmp.engine.watchers import EVERYTHING, REDRAW
from gsmp.engine.writer import Writer
from gsmp.runs import Regenerative, Terminating

# numba's time grows faster than a function's length, and a call costs Python more than a few lines.
_INLINED_LINES = 200


class Step:
    def __init__(self, w: Writer) -> None:
        self.w, self.layout, self.watchers = w, w.layout, w.program.watchers
        self.terminates = isinstance(w.structure.run, Terminating)
        self.has_cycles = isinstance(w.structure.run, Regenerative)
        self._inlined = 0

    def write(self) -> None:
        w = self.w
        with w.function("advance"), w.block("while True"):
            self._step()
        if w.recorder.pathwise:
            clocks.write_ring(w)
        if w.recorder.wants_cancels:
            clocks.write_cancel(w)
        if w.recorder.services:
            clocks.write_serve(w)
        rewards.write_close(w)
        rewards.write_bank(w, continues=not self.terminates)
        w.line("@kernel")
        with w.block(f"def entry(op, {BUFFERS})"):
            self._entry()

    def _entry(self) -> None:
        w = self.w
        with w.block(f"if op <= {r.BANK}"), w.block("while True"):
            with w.block(f"if op <= {r.ADVANCE}"):
                w.line(
                    f"code = advance({BUFFERS})", f"if op == {r.ADVANCE} or code != {r.ENDED}: return code"
                )
            with w.block(f"if op != {r.BANK}"):
                w.line(f"code = close({BUFFERS})", f"if op == {r.CLOSE} or code < 0: return code")
            w.line(f"bank({BUFFERS})")
            if self.terminates and w.derivatives and w.program.width == nodes.TAPE and not w.recorder.driven:
                with w.block(f"if V[{r.TOP}] > V[{r.SOFT}]"):
                    w.checked(w.call(nodes.sweep, "I, G, W, V"))
            w.line(f"if op == {r.BANK} or I[{r.UNIT}] >= I[{r.LAST_UNIT}]: return {r.DONE_ALL}")
            w.line(f"I[{r.UNIT_LIMIT}] = I[{r.UNIT}] + 1")
        if w.recorder.driven:
            w.line(f"if op == {r.MEASURE}: return measure({BUFFERS})")
            if w.recorder.pathwise:
                w.line(f"if op == {r.RING}: return ring({BUFFERS}, V[{r.ASK_LAW}], W[{r.QUESTION}])")
        if w.recorder.services:
            w.line(f"if op == {r.SERVE}: return serve({BUFFERS})")
        if w.derivatives:
            tidy = nodes.sweep if w.program.width == nodes.TAPE else nodes.compact
            w.line(f"if op == {r.SETTLE}: return {w.call(tidy, 'I, G, W, V')}")
        w.line("return 0")

    def _step(self) -> None:
        w = self.w
        if w.derivatives and w.program.width == nodes.TAPE:
            w.line(f"if V[{r.TOP}] >= V[{r.ROOM}]: return {r.NODES_FULL}")
        elif w.derivatives and not w.recorder.driven:
            with w.block(f"if V[{r.TOP}] > V[{r.SOFT}]"):
                w.checked(w.call(nodes.compact, "I, G, W, V"))
        w.line(f"phase = I[{r.PHASE}]", f"steps = I[{r.STEPS}]", f"slot = I[{r.SLOT}]", "first = False")
        with w.block(f"if phase <= {r.RINGING}"):
            self._move_time()
        with w.block(f"elif steps >= I[{r.PAUSE_AT}]"):
            w.line(f"F[{r.NEXT}] = F[{r.NOW}]", f"return {r.PAUSED}")
        w.line(f"I[{r.STEPS}] = steps + 1", f"I[{r.PHASE}] = {r.RUNNING}")
        if self.has_cycles:
            with w.block(f"if phase == {r.PENDING} or phase == {r.OPENING}"):
                self._open_unit()
        with w.block(f"if phase <= {r.PENDING}"):
            self._transition()
        with w.block("else"):
            w.line(f"I[{r.IDLE_STEPS}] += 1", f"mask = {EVERYTHING | REDRAW}")
            with w.block(f"if phase == {r.UNSTARTED}"):
                self._begin()
        self._refresh()
        if self.has_cycles and w.recorder.verifies:
            with w.block("if first"):
                w.checked(w.call(cycles.survey, "F, I, V"))
                with w.block(f"if I[{r.MOVED}] == 0"):
                    self._end_cycle(r.OPENING)

    def _move_time(self) -> None:
        w, layout = self.w, self.layout
        due = layout.due + layout.leaves
        with w.block(f"if phase == {r.RINGING}"):
            w.line(f"t = F[{due} + slot]")
        with w.block("else"):
            if layout.is_scanned:
                w.line("slot = 0", f"t = F[{due}]")
                for slot in range(1, layout.slots):
                    w.line(f"if F[{due + slot}] < t: slot = {slot}; t = F[{due + slot}]")
            else:
                w.line(f"slot = I[{layout.winners + 1}]", f"t = F[{layout.due + 1}]")
        with w.block(f"if steps >= I[{r.PAUSE_AT}] or t >= F[{r.UNTIL}]"):
            w.line(f"F[{r.NEXT}] = t", f"I[{r.SLOT}] = slot")
            if self.terminates:
                with w.block(f"if F[{r.HORIZON}] == INF"):
                    w.line(f"if t < INF: return {r.PAUSED}")
                with w.block("else"):
                    w.line(f"if steps >= I[{r.PAUSE_AT}] or F[{r.UNTIL}] < F[{r.HORIZON}]: return {r.PAUSED}")
                    self._set_time(Val(f"F[{r.HORIZON}]", "real"))
                self._end_replication()
            else:
                w.line(f"return {r.PAUSED}")
        w.line(f"if steps - I[{r.UNIT_STEP}] > I[{r.MAX_STEPS}]: return {r.UNIT_TOO_LONG}")
        node = None
        if w.recorder.pathwise:
            x = f"F[{w.offset(layout.clocks + r.SAMPLE, r.CLOCK_CELLS, 'slot')}]"
            node = w.checked(f"ring({BUFFERS}, slot, {x})")
        self._set_time(Val("t", "real", node))
        if self.has_cycles:
            with w.block(f"if I[{r.ARMED}]"):
                w.line(f"I[{r.ARMED}] = 0", f"I[{r.SLOT}] = slot", f"I[{r.STEPS}] = steps + 1")
                w.line(f"I[{r.IDLE_STEPS}] += 1")
                self._end_cycle(r.PENDING)

    def _set_time(self, time: Val) -> None:
        time = self.w.recorder.on_time(self.w, time)
        self.w.line(f"F[{r.NOW}] = {time.code}")
        if self.w.recorder.pathwise:
            self.w.line(f"G[{r.NOW}] = {time.node or 0}")

    def _end_replication(self) -> None:
        w = self.w
        if w.recorder.wants_cancels:
            is_active = f"I[{self.layout.flags + r.LAW} + {r.CLOCK_FLAGS} * k] != 0"
            with w.block(f"for k in range({self.layout.slots})"), w.block(f"if {is_active}"):
                w.checked(f"cancel({BUFFERS}, k)")
        w.line(f"I[{r.UNIT}] += 1", f"I[{r.PHASE}] = {r.UNSTARTED}", f"return {r.ENDED}")

    def _end_cycle(self, phase: int) -> None:
        w = self.w
        w.recorder.on_cycle_end(w)
        w.line(f"I[{r.UNIT}] += 1", f"I[{r.PHASE}] = {phase}")
        w.line(f"if I[{r.UNIT}] >= I[{r.UNIT_LIMIT}]: return {r.ENDED}", "continue")

    def _unit_key(self, part: int) -> str:
        return self.w.call(primitives.bits, f"I[{r.SEED}], I[{r.UNIT}]", part)

    def _open_unit(self) -> None:
        w = self.w
        w.line(f"I[{r.UNIT_STEP}] = steps", w.call(runtime.rekey, "I, V", self._unit_key(r.UNIT_KEYS)))

    def _begin(self) -> None:
        w, layout = self.w, self.layout
        with w.block(f"for k in range({layout.f_size - layout.fresh_f})"):
            w.line(f"F[{layout.fresh_f} + k] = W[{layout.image_f} + k]")
        if w.derivatives:
            with w.block(f"for k in range({layout.f_size - layout.fresh_f})"):
                w.line(f"G[{layout.fresh_f} + k] = V[{layout.image_f} + k]")
            w.line(*(f"G[{cell}] = 0" for cell in (r.NOW, r.BEGAN, *range(r.OWN, r.F_HEADER))))
        with w.block(f"for k in range({layout.i_size - layout.fresh_i})"):
            w.line(f"I[{layout.fresh_i} + k] = V[{layout.image_i} + k]")
        w.line(
            f"F[{r.NOW}] = 0.0", f"F[{r.BEGAN}] = 0.0", f"I[{r.USED}] = {layout.f_size}", f"I[{r.DIRTY}] = 0"
        )
        w.line(f"I[{r.KEY}] = {self._unit_key(r.WARM_UP_KEYS if self.has_cycles else r.UNIT_KEYS)}")
        w.line(f"I[{r.UNIT_STEP}] = steps")
        w.recorder.on_begin(w)

    def _transition(self) -> None:
        w, layout, structure = self.w, self.layout, self.w.structure
        w.line(f"mask = {self.watchers.always}")
        if self.has_cycles and w.recorder.forgets_nodes:
            w.line(f"if phase == {r.PENDING}: mask |= {EVERYTHING}")
        if layout.events:
            w.cases("slot", layout.first_slots, lambda kind: self._section("slot", lambda: self._fire(kind)))
        if structure.ending is None and structure.ending_on is None:
            return
        w.outside("stop" if self.terminates else "regenerate")
        on = (
            "True"
            if structure.ending_on is None
            else f"I[{r.FIRED}] == {list(structure.model.events).index(structure.ending_on)}"
        )
        with (
            w.block(f"if {on}"),
            w.block(f"if {'True' if structure.ending is None else truth(w, structure.ending)}"),
        ):
            if self.terminates:
                self._end_replication()
                return
            if w.recorder.verifies:
                self._section("slot", lambda: cycles.verify(w))
            w.line(f"first = I[{r.SEEN}] == 0", f"I[{r.ARMED}] = I[{r.MOVED}]")
            with w.block(f"if not first and I[{r.MOVED}] == 0"):
                self._end_cycle(r.OPENING)

    def _fire(self, kind: int) -> None:
        w, event, group = self.w, self.layout.events[kind], self.watchers.groups[kind]
        restarted = [
            other.bit
            for other, restart in zip(
                self.watchers.groups, (e.restart for e in self.layout.events), strict=False
            )
            if restart is True or (restart and event.name in restart)
        ]
        w.line(f"I[{r.FIRED}] = {kind}")
        if bits := sum({*restarted, *([] if group.is_family else [group.bit])}):
            w.line(f"mask |= {bits}")
        if group.is_family:
            w.line(f"i = slot - {group.first}")
            self.watchers.wake(w, "slot")
        with w.inside(event, group.first):
            w.is_firing = True
            effects.fire(w, event)
            w.is_firing = False

    def _refresh(self) -> None:
        w, layout, groups = self.w, self.layout, self.watchers.groups
        for number, group in enumerate(groups):
            with w.block(f"if mask & {group.bit}"):
                if group.is_family:
                    with w.block(f"for k in range({group.first}, {group.first + group.size})"):
                        self.watchers.wake(w, "k")
                else:
                    self._watch(number)
        if families := [number for number, group in enumerate(groups) if group.is_family]:
            with w.block(f"while I[{r.DIRTY}] > 0"):
                w.line(f"I[{r.DIRTY}] -= 1", f"watcher = I[{layout.stack} + I[{r.DIRTY}]]")
                w.line(f"I[{layout.waiting} + watcher] = 0")
                w.cases(
                    "watcher",
                    [groups[number].first for number in families],
                    lambda k: self._watch(families[k]),
                )

    def _watch(self, number: int) -> None:
        w, events, group = self.w, self.layout.events, self.watchers.groups[number]

        def body() -> None:
            if group.is_family:
                w.line(f"i = watcher - {group.first}")
            if number < len(events):
                with w.inside(events[number], group.first):
                    clocks.refresh_clock(w, events[number], self.has_cycles)
            else:
                rewards.refresh_integrand(w, w.program.columns.integrals[number - len(events)])

        self._section("watcher" if group.is_family else "slot", body)

    def _section(self, argument: str, body: Callable[[], None]) -> None:
        """Write `body` in place, or as a function of its own once the loop has grown long."""
        w = self.w
        with w.aside() as lines:
            body()
        if self._inlined + len(lines) <= _INLINED_LINES:
            self._inlined += len(lines)
            w.line(*lines)
            return
        with w.function(name := w.name("section"), argument, "mask"):
            w.line(*lines, "return mask")
        w.line(f"mask = {name}({BUFFERS}, {argument}, mask)", "if mask < 0: return mask")
