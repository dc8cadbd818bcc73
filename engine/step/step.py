"""The step: a transition, the start of a replication, or the end or opening of a cycle.

Every machine of one model takes the same steps on the same random numbers, whatever its hooks.
"""

from __future__ import annotations

from gsmp.engine.lowering.primitives import Box, Fault, comment
from gsmp.engine.memory.lists import Lists
from gsmp.engine.memory.nodes import TAPE
from gsmp.engine.memory.path import INF, OPENING, PENDING, RINGING, RUNNING, UNSTARTED
from gsmp.engine.memory.records import clear, plain
from gsmp.engine.memory.tangents import ZERO, Dual, node_of
from gsmp.engine.step import operations as op
from gsmp.engine.step.clocks import Clocks, Refresh
from gsmp.engine.step.context import Context
from gsmp.engine.step.cycles import Cycles
from gsmp.engine.step.dependencies import EVERYTHING, NEW_CYCLE
from gsmp.engine.step.effects import Firing
from gsmp.engine.step.expressions import Evaluator
from gsmp.engine.step.faults import too_many_events
from gsmp.engine.step.hooks import dispatch
from gsmp.engine.step.randomness import UNIT_KEYS, WARM_UP_KEYS, bits
from gsmp.engine.step.rewards import Rewards
from gsmp.engine.step.running_out import RunningOut
from gsmp.engine.step.samples import LawKind
from gsmp.kernels import Lowered, outlined
from gsmp.runs import warmup_of


class Step(Lowered):
    def __init__(self, context: Context) -> None:
        self.context, self.layout, self.structure = context, context.layout, context.structure
        self.path, self.work, self.nodes, self.hooks = (
            context.path,
            context.work,
            context.nodes,
            context.hooks,
        )
        self.stale, self.groups = context.stale, context.stale.dependencies.groups
        self.clocks, self.rewards, self.cycles = Clocks(context), Rewards(context), Cycles(context)
        self.running_out = RunningOut(context) if self.structure.may_run_out else None
        self.lists = Lists(self.path, self.work)
        self.hooks.clocks, self.hooks.place = self.clocks, Evaluator(context, lambda member: "the run")

    def entry(self, operation: int) -> int:
        hooks, question = self.hooks, self.work.question
        if operation <= op.ADVANCE:
            return self._run(not hooks.is_driven and operation == op.RUN)
        if operation == op.CLOSE:
            self.rewards.close()
        elif operation == op.BANK:
            self.rewards.bank()
        elif hooks.has_tangents and operation == op.TIDY:
            self.nodes.tidy()
        elif hooks.is_driven and operation == op.EVALUATE_OUTCOMES:
            self.rewards.evaluate_outcomes()
        elif hooks.is_driven and hooks.is_pathwise and self.layout.events and operation == op.RING_TANGENT:
            return node_of(self.clocks.ring_tangent(question.argument, question.x))
        elif hooks.services and self.layout.events and operation == op.ASK_LAW:
            laws = self.context.laws.codes
            question.answer = dispatch(
                question.law, list(laws.values()), lambda k: self._answer(list(laws)[k])
            )
        return 0

    def single_step(self, operation: int) -> float:
        """The entry point of a live path: one step. Returns when the next event is due."""
        self.path.pause_at = self.path.steps + 1
        self.advance()
        return self.path.next_due

    @outlined
    def advance(self) -> int:
        """Take steps until a pause, or until the unit or `unit_limit` is at its end."""
        path, has_cycles = self.path, self.context.has_cycles
        self.stale.mask = Box("mask", 0)
        while True:
            self._make_room()
            phase, steps, slot = path.phase, path.steps, path.slot
            if phase <= RINGING:
                slot, time = self.clocks.earliest() if phase == RUNNING else (slot, path.due_time(slot))
                if self.running_out is not None and slot == 0 and self.running_out.is_over():
                    time = INF
                if steps >= path.pause_at or time >= path.until:
                    return self._pause(slot, time)
                if steps - path.unit_began > path.max_steps:
                    raise Fault(too_many_events)
                self._move_time(time, slot)
                if has_cycles and path.is_armed:
                    path.is_armed, path.slot, path.steps = False, slot, steps + 1
                    path.idle_steps += 1
                    if self._end_cycle(PENDING):
                        return op.ENDED
                    continue
            elif steps >= path.pause_at:
                path.next_due = path.now.value
                return op.PAUSED
            path.steps, path.phase = steps + 1, RUNNING
            if has_cycles and (phase == PENDING or phase == OPENING):  # noqa: SIM109
                path.unit_began = steps
                path.rekey(bits(path.seed, path.unit, UNIT_KEYS))
            is_first_regeneration = False
            if phase <= PENDING:
                self._transition(slot, phase)
                if self._has_ended():
                    if self.context.terminates:
                        return self._end_replication()
                    is_first_regeneration, path.is_armed = not path.has_regenerated, path.ends_at_ring
                    if not is_first_regeneration and not path.ends_at_ring:
                        if self._end_cycle(OPENING):
                            return op.ENDED
                        continue
            else:
                path.idle_steps += 1
                self.stale.mask.value = EVERYTHING | NEW_CYCLE
                if phase == UNSTARTED:
                    self._begin(steps)
            self._refresh()
            if self.hooks.verifies and is_first_regeneration:
                self.cycles.survey()
                if not path.ends_at_ring and self._end_cycle(OPENING):
                    return op.ENDED

    def _run(self, is_whole_stride: bool) -> int:
        """RUN and ADVANCE share their call of `advance`, so that the compiler writes it in place."""
        path, status = self.path, op.PAUSED
        if is_whole_stride:
            op.begin_stride(path, self.work)
        while True:
            status = self.advance()
            if not is_whole_stride or status != op.ENDED:
                break
            self.rewards.close()
            self.rewards.bank()
            if (
                self.hooks.has_tangents
                and self.context.terminates
                and self.nodes.width == TAPE
                and self.nodes.is_untidy()
            ):
                self.nodes.tidy()
            if path.unit >= path.last_unit:
                status = op.FINISHED
                break
            path.unit_limit = path.unit + 1
        return op.end_stride(path, self.work, status) if is_whole_stride else status

    def _make_room(self) -> None:
        if self.hooks.has_tangents and self.nodes.width == TAPE:
            self.nodes.check_room()
        elif self.hooks.has_tangents and not self.hooks.is_driven and self.nodes.is_untidy():
            self.nodes.tidy()

    def _pause(self, slot: int, time: float) -> int:
        """No event is to fire now. That ends a replication if it is at its horizon, or has none left."""
        path = self.path
        path.next_due, path.slot = time, slot
        if not self.context.terminates:
            return op.PAUSED
        if warmup_of(self.structure.run) and path.steps < path.pause_at:
            self.rewards.pass_boundaries(path.until)  # forks are compared here
        is_endless = path.horizon == INF
        if time < INF if is_endless else path.steps >= path.pause_at or path.until < path.horizon:
            return op.PAUSED
        if not is_endless:
            self._move_time(path.horizon, None)
        return self._end_replication()

    def _move_time(self, time: float, slot: int | None) -> None:
        self.rewards.pass_boundaries(time)
        tangent = ZERO
        if self.hooks.is_pathwise and slot is not None and self.layout.events:
            tangent = self.clocks.ring_tangent(slot, self.path.clocks[slot].sample)
        plain(self.path, unless=self.hooks.is_pathwise).now = self.hooks.on_time(Dual(time, tangent), slot)

    def _begin(self, steps: int) -> None:
        comment("a replication begins")
        path = self.path
        self.layout.start(path, self.work)
        path.now = path.opened = Dual(0.0)
        path.stale_count, path.unit_began = 0, steps
        path.key = bits(path.seed, path.unit, WARM_UP_KEYS if self.context.has_cycles else UNIT_KEYS)
        clear(self.hooks)
        self.hooks.on_begin()

    def _end_replication(self) -> int:
        self.clocks.cancel_all()
        self.path.unit += 1
        self.path.phase = UNSTARTED
        return op.ENDED

    def _end_cycle(self, phase: int) -> bool:
        """Returns whether that was the last cycle that `advance` is to run."""
        self.hooks.on_cycle_end()
        self.path.unit += 1
        self.path.phase = phase
        return self.path.unit >= self.path.unit_limit

    def _transition(self, slot: int, phase: int) -> None:
        self.stale.mask.value = self.stale.dependencies.always
        if self.context.has_cycles and self.hooks.forgets_nodes and phase == PENDING:
            self.stale.mark(EVERYTHING)
        self.hooks.on_fire(slot)
        if self.layout.events:
            dispatch(slot, self.layout.first_slots, lambda number: self._fire(number, slot))

    def _fire(self, number: int, slot: int) -> None:
        event, group = self.layout.events[number], self.groups[number]
        comment(f"event {event.name!r} fires")
        self.path.fired = number
        self.stale.mark(self.stale.dependencies.restarted_by(event))
        if group.is_family:
            self.stale.push(slot)
        member, slot = (slot - group.first, slot) if group.is_family else (0, group.first)
        Firing(self.context, event, member, slot, self.lists, self.rewards).fire()

    def _has_ended(self) -> bool:
        """Whether the run's `stop` or regeneration condition holds."""
        structure, word = self.structure, "stop" if self.context.terminates else "regenerate"
        if structure.ending is None and structure.ending_on is None:
            return False
        place = Evaluator(self.context, lambda member: word)
        is_on = structure.ending_on is None or self.path.fired == list(structure.model.events).index(
            structure.ending_on
        )
        has_ended = is_on and (structure.ending is None or place.truth(structure.ending))
        if self.context.has_cycles and self.hooks.verifies and has_ended:
            self.cycles.verify(place)
        return has_ended

    def _refresh(self) -> None:
        """Look again at the guards, speeds and integrands that may have changed."""
        stale = self.stale
        for number, group in enumerate(self.groups):
            if stale.mask.value & group.bit:
                if group.is_family:
                    for dependent in range(group.first, group.first + group.size):
                        stale.push(dependent)
                else:
                    self._look_at(number, group.first)
        families = [number for number, group in enumerate(self.groups) if group.is_family]
        if families:
            starts = [self.groups[number].first for number in families]
            while self.path.stale_count > 0:
                self._look_at_member(families, starts, stale.pop())

    def _look_at_member(self, families: list[int], starts: list[int], dependent: int) -> None:
        dispatch(dependent, starts, lambda k: self._look_at(families[k], dependent))

    def _look_at(self, number: int, dependent: int) -> None:
        events, member = self.layout.events, dependent - self.groups[number].first
        if number < len(events):
            comment(f"the clock of {events[number].name!r}")
            Refresh(self.context, events[number], member, dependent, self.clocks).refresh()
        else:
            group = self.context.columns.integrals[number - len(events)]
            comment(f"the integrand of {group.place(0)}")
            self.rewards.refresh(group, member)

    def _answer(self, kind: LawKind) -> float:
        question, answer = self.work.question, 0.0
        x, k = question.x, question.argument
        abc = [question.arguments[j] for j in list(range(max(3, len(kind.moving))))]
        leading = {
            op.CDF_SLOPE: (k, x),
            op.WEAK_CONSTANT: (k,),
            op.WEAK_SAMPLE: (k, question.side, x, question.uniform),
        }
        for service in self.hooks.services if kind.family.kind != "fixed" else ():
            if question.service == service:
                answer = getattr(kind.family, op.SERVICES[service])(*leading.get(service, (x,)), *abc)
        return answer
