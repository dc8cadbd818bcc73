"""APA's driver: it runs one replication or cycle onto the tape, and then adds up both parts."""

from __future__ import annotations

from gsmp.engine.lowering.primitives import Fault
from gsmp.engine.memory.path import INF
from gsmp.engine.memory.room import LOGS
from gsmp.engine.memory.tangents import ZERO, Tangent, node_of
from gsmp.engine.step import operations as op
from gsmp.estimators.methods.apa.intervals import Intervals
from gsmp.estimators.methods.apa.logs import ABOVE, BELOW, RIVAL, LoggedSample
from gsmp.kernels import outlined


class BothParts(Intervals):
    def run(self) -> int:
        path, work = self.path, self.work
        while True:
            status = self.operate(op.ADVANCE, path)
            if max(work.sample_count, work.gap_count) > work.log_room:
                raise Fault(LOGS)
            if status != op.ENDED:
                return status
            self.operate(op.CLOSE, path)
            self.nodes.check_room()
            if not work.is_warming:
                self._add_unit()
                if path.ends_at_ring and self._holds_time():
                    work.carried_over += 1
            self.operate(op.BANK, path)
            for place in range(path.used):
                if node_of(path.heap[place].tangent) >= work.base:
                    path.heap[place].tangent = ZERO
            work.top, work.sample_count, work.gap_count = work.base, 0, 0
            if path.unit >= path.last_unit:
                return op.FINISHED
            path.unit_limit = path.unit + 1

    def _add_unit(self) -> None:
        work = self.work
        self.find_intervals()
        for k in range(work.sample_count):
            self._weigh_ends(work.samples[k])
        for k in range(len(work.carried)):
            self._add_pathwise(k)
        if work.has_outcomes:
            self._evaluate_ends()
        for k in range(len(work.tracked) + 1):
            self._add_boundary(k)

    def _weigh_ends(self, sample: LoggedSample) -> None:
        """-F'(a) / (F(b) - F(a)) for L(a), and F'(b) / (F(b) - F(a)) for L(b).

        Each reach becomes the signed distance to its end, or 0 if that has no weight.
        """
        x, law = sample.value, sample.law
        a, b = x - sample.ends[BELOW].reach, x + sample.ends[ABOVE].reach
        if abs(a) <= 1e-15 * self.path.now.value:  # a clock's own start, but for rounding
            a = 0.0
        low = self.ask(op.CDF, law, a, sample.arguments) if a > -INF else 0.0
        high = self.ask(op.CDF, law, b, sample.arguments) if b < INF else 1.0
        for side in range(2):
            end = sample.ends[side]
            point, level, sign = (b, high, 1.0) if side == ABOVE else (a, low, -1.0)
            is_inside = high > low and 0.0 < level < 1.0
            end.reach = point - x if is_inside else 0.0
            for mover in range(sample.mover_count):
                weight = 0.0
                if is_inside and sample.movers[mover] != 0 and (mover != RIVAL or side == ABOVE):
                    self.work.question.argument = mover if mover <= RIVAL else mover - 1
                    slope = self.ask(
                        op.CDF_SLOPE if mover != RIVAL else op.DENSITY, law, point, sample.arguments
                    )
                    weight = slope * (sign / (high - low))
                end.weights[mover] = weight
        self.work.visits += 40

    def _add_pathwise(self, k: int) -> None:
        """The IPA part of one carried column, and its value at both ends of every interval."""
        work, cell = self.work, self.path.cells[self.work.carried[k]]
        adjoints, end_values, width = work.adjoints, work.end_values, len(work.carried)
        adjoints[node_of(cell.tangent) >> 1] = 1.0
        self.nodes.sweep_back()
        if k < len(work.tracked):
            self.nodes.add_leaves(work.parts, k)
        for number in range(work.sample_count):
            sample = work.samples[number]
            slope = adjoints[sample.node >> 1]
            for side in (BELOW, ABOVE):
                end_values[(2 * number + side) * width + k] = cell.value + slope * sample.ends[side].reach
        self.clear_marks()

    def _evaluate_ends(self) -> None:
        """Outcomes are not linear, so they are evaluated from the functionals at each end."""
        work, cells = self.work, self.path.cells
        width, top = len(work.carried), work.top
        for column in range(len(cells)):
            work.held[column] = cells[column].value
        for end in range(2 * work.sample_count):
            if work.samples[end >> 1].ends[end & 1].reach == 0.0:
                continue
            for k in range(width):
                cells[work.carried[k]].value = work.end_values[end * width + k]
            self.operate(op.EVALUATE_OUTCOMES, self.path)
            work.top = top
            for k in range(width):
                work.end_values[end * width + k] = cells[work.carried[k]].value
            work.visits += 4 * width
        for column in range(len(cells)):
            cells[column].value = work.held[column]

    def _add_boundary(self, k: int) -> None:
        """The boundary part of a tracked column; for k just past the last, that of L = 1."""
        work, adjoints, is_column = self.work, self.work.adjoints, k < len(self.work.tracked)
        adjoints[work.score >> 1] = self.path.cells[work.carried[k]].value if is_column else 1.0
        for end in range(2 * work.sample_count):
            sample = work.samples[end >> 1]
            value = work.end_values[end * len(work.carried) + k] if is_column else 1.0
            for mover in range(sample.mover_count):
                weight = sample.ends[end & 1].weights[mover]
                if weight != 0.0:
                    adjoints[sample.movers[mover] >> 1] += weight * value
        self.nodes.sweep_back()
        self.nodes.add_leaves(work.parts, len(work.tracked) + k)
        self.clear_marks()

    @outlined
    def _holds_time(self) -> bool:
        """Whether the state holds a real that moves with this cycle's samples."""
        path, found = self.path, False
        for real in path.reals:
            found |= self._is_moved(real.value, real.tangent)
        for header in path.lists:
            for item in range(header.length):
                cell = path.heap[header.cell(item)]
                found |= self._is_moved(cell.value, cell.tangent)
        return found

    def _is_moved(self, value: float, tangent: Tangent) -> bool:
        return node_of(tangent) >= self.work.base and value != 0.0
