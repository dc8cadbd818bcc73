"""What APA notes along one replication or cycle: its samples, and the gaps that keep events in order."""

from __future__ import annotations

from dataclasses import replace

from gsmp.engine import registers as r
from gsmp.engine.clocks import work_node
from gsmp.engine.nodes import tape_link
from gsmp.engine.primitives import Floats, Ints, floats
from gsmp.engine.recorder import Recorder, Sample
from gsmp.engine.sampling import motion_terms
from gsmp.engine.source import BUFFERS, Val
from gsmp.engine.writer import Writer
from gsmp.kernels import kernel
from gsmp.laws import numerics

# Handles. SUMS has a row of leaves for each tracked column's IPA part, for its boundary part, and for L = 1.
SAMPLES, GAPS, ENDS, SUMS, TREE, ORDER, CARRIED, HELD = range(r.BUFFERS, r.BUFFERS + 8)
# Settings. CARRIED lists the tracked columns, then those that only outcomes need.
SAMPLE_COUNT, GAP_COUNT, CARRIED_COUNT, HAS_OUTCOMES, WORK, OLD_CLOCKS, CARRIED_OVER = range(
    r.SETTINGS, r.SETTINGS + 7
)
SCORE, LAST_TIME = r.OWN, r.OWN + 1

# A sample. It may fall by BELOW or rise by ABOVE. The ends of that interval move with four nodes, those of
# the law's arguments and of a rival in a race, and L at each end has a weight for each.
NODE, LAW, X, FIRST_GAP, BELOW, ABOVE, ARGUMENTS, MOVERS, WEIGHTS = 0, 1, 2, 3, 4, 5, 6, 9, 13
RIVAL = MOVERS + 3
SAMPLE_CELLS = 21
# A gap: by SIZE, the value at the node LATER exceeds that at EARLIER. LOSER is the node of a race's loser.
SIZE, EARLIER, LATER, LOSER = range(4)
GAP_CELLS = 4

_NOW, _NOW_NODE = f"F[{r.NOW}]", f"G[{r.NOW}]"


@kernel
def _log_sample(
    W: Floats, V: Ints, moved: int, law: int, x: float, a: float, b: float, c: float, p: int, q: int, s: int
) -> int:
    """Returns a node of the sample's own. A full log only counts, and the driver then reports it."""
    node, count = tape_link(W, V, moved, 1.0, 0, 0.0), V[SAMPLE_COUNT]
    V[SAMPLE_COUNT] = count + 1
    if count < V[r.LOG_ROOM]:
        log, at = floats(V[SAMPLES]), SAMPLE_CELLS * count
        log[at + NODE], log[at + LAW], log[at + X] = float(node), float(law), x
        log[at + FIRST_GAP], log[at + BELOW], log[at + ABOVE] = float(V[GAP_COUNT]), r.INF, r.INF
        log[at + ARGUMENTS], log[at + ARGUMENTS + 1], log[at + ARGUMENTS + 2] = a, b, c
        log[at + MOVERS], log[at + MOVERS + 1], log[at + MOVERS + 2] = float(p), float(q), float(s)
        log[at + RIVAL] = 0.0
    return node


@kernel
def _log_gap(V: Ints, size: float, earlier: int, later: int, loser: int) -> None:
    if earlier == later:
        return
    count = V[GAP_COUNT]
    V[GAP_COUNT] = count + 1
    if count < V[r.LOG_ROOM]:
        log, at = floats(V[GAPS]), GAP_CELLS * count
        log[at + SIZE], log[at + LOSER] = max(size, 0.0), float(loser)
        log[at + EARLIER], log[at + LATER] = float(earlier), float(later)


def _moving(sample: Sample) -> dict[int, str]:
    return {k: a.node for k, a in enumerate(sample.arguments) if a.node and not sample.family.whole[k]}


def _since(w: Writer) -> str:
    return w.offset(w.layout.clocks + r.SINCE, r.CLOCK_CELLS, "slot")


def _traits(w: Writer, sample: Sample) -> int:
    return w.program.laws[sample.law - 1].traits


class Orders(Recorder):
    """Where L is the same over a sample's whole interval, its term is L times a score, kept in SCORE."""

    derivatives = pathwise = driven = per_cycle = wants_cancels = forgets_nodes = True
    services = ("cdf", "cdf_slope", "density")

    def on_time(self, w: Writer, time: Val) -> Val:
        w.line(w.call(_log_gap, "V", f"{time.code} - {_NOW}", _NOW_NODE, time.node or 0, 0))
        return time

    def on_sample(self, w: Writer, sample: Sample) -> None:
        if sample.family.kind == "discrete":
            score = sample.family.score
            w.add_to(
                SCORE,
                *((node, w.call(score, k, sample.x, sample.abc)) for k, node in _moving(sample).items()),
            )

    def on_choice(self, w: Writer, probability: Val) -> None:
        w.add_to(SCORE, (probability.node, f"1.0 / {probability.code}"))

    def on_motion(self, w: Writer, sample: Sample, node: str | None) -> str | None:
        if sample.share:  # given the choice, which has its score, the variate's law is free of the weights
            is_ring = sample.slot is not None and not _traits(w, sample) & r.PACED
            start = f"G[{_since(w)}]" if is_ring else None
            node = w.link((start, "1.0"), *motion_terms(w, replace(sample, share=None)))
        if sample.family.kind != "continuous" or not self._has_interval(sample):
            return node
        movers = (_moving(sample).get(k, 0) for k in range(3))
        return w.variable(w.call(_log_sample, "W, V", node or 0, sample.law, sample.x, sample.abc, *movers))

    def on_cancel(self, w: Writer, sample: Sample, age: str) -> None:
        if _traits(w, sample) & r.EXTERNAL:
            return
        born = w.offset(w.layout.flags + r.BORN, r.CLOCK_FLAGS, "slot")
        with w.block(f"if I[{born}] > I[{r.UNIT_STEP}]"):  # an older clock was cancelled with its cycle
            self._outlast(w, sample, age)

    def on_cycle_end(self, w: Writer) -> None:
        is_active = f"I[{w.layout.flags + r.LAW} + {r.CLOCK_FLAGS} * k] != 0"
        with w.block(f"for k in range({w.layout.slots})"), w.block(f"if I[{r.MOVED}] == 0 and {is_active}"):
            w.checked(f"cancel({BUFFERS}, k)")

    def _has_interval(self, sample: Sample) -> bool:
        return bool(_moving(sample))

    def _outlast(self, w: Writer, sample: Sample, age: str) -> None:
        family = sample.family
        # A deterministic delay may be a draw, or a time that is stored.
        delay = sample.arguments[0].node if family.kind == "fixed" else None
        if _traits(w, sample) & r.PACED:
            nodes = work_node(w, "slot"), delay
        else:
            nodes = _NOW_NODE, w.link((f"G[{_since(w)}]", "1.0"), (delay, "1.0"))
        w.line(w.call(_log_gap, "V", f"{sample.x} - {age}", *(node or 0 for node in nodes), 0))
        if family.kind == "continuous" and (moving := _moving(sample)):
            survival = w.variable(w.call(family.survival, age, sample.abc))
            with w.block(f"if {age} > 0.0 and {survival} > {numerics.TINY}"):
                for k, node in moving.items():
                    w.add_to(SCORE, (node, f"-{w.call(family.cdf_slope, k, age, sample.abc)} / {survival}"))


class Races(Orders):
    """The losers of a race keep their uniforms, so the runner-up moves the end of the winner's interval."""

    def on_time(self, w: Writer, time: Val) -> Val:
        w.line(f"F[{LAST_TIME}] = {_NOW}")
        return super().on_time(w, time)

    def on_motion(self, w: Writer, sample: Sample, node: str | None) -> str | None:
        if sample.slot is not None:
            w.line(f"if F[{_since(w)}] != {_NOW}: V[{OLD_CLOCKS}] += 1")
        return super().on_motion(w, sample, node)

    def _has_interval(self, sample: Sample) -> bool:
        return sample.slot is not None or super()._has_interval(sample)

    def _outlast(self, w: Writer, sample: Sample, age: str) -> None:
        w.line(f"if F[{_since(w)}] != F[{LAST_TIME}]: V[{OLD_CLOCKS}] += 1")
        loser = w.link(*motion_terms(w, sample)) or 0
        w.line(w.call(_log_gap, "V", f"{sample.x} - {age}", _NOW_NODE, f"G[{_since(w)}]", loser))
