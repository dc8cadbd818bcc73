"""Code that sets, paces, cancels and rings clocks."""

from __future__ import annotations

from collections.abc import Callable

from gsmp.engine import registers as r
from gsmp.engine import runtime
from gsmp.engine.recorder import Sample
from gsmp.engine.sampling import LawKind, Site, motion_terms, sample
from gsmp.engine.source import Val
from gsmp.engine.values import real, truth
from gsmp.engine.watchers import REDRAW
from gsmp.engine.writer import Writer
from gsmp.laws.deterministic import DETERMINISTIC
from gsmp.model import Event

_NOW = f"F[{r.NOW}]"
_MOST_BLOCKS = 4096


def _cell(w: Writer, field: int, slot: str | None = None) -> str:
    return w.offset(w.layout.clocks + field, r.CLOCK_CELLS, slot or w.slot)


def _flag(w: Writer, field: int, slot: str | None = None) -> str:
    return f"I[{w.offset(w.layout.flags + field, r.CLOCK_FLAGS, slot or w.slot)}]"


def _due(w: Writer) -> str:
    return f"F[{w.offset(w.layout.due + w.layout.leaves, 1, w.slot)}]"


def refresh_clock(w: Writer, event: Event, has_cycles: bool) -> None:
    """Bring one clock in line with its guard, its speed and what has just fired."""
    law = _flag(w, r.LAW)
    active = w.temp(truth(w, event.when))
    if event.clock is None:
        external = w.program.law_number(LawKind(DETERMINISTIC, (False,), r.EXTERNAL), is_clock=True)
        w.line(f"{law} = {external} if {active} else 0")
        _set_due(w, "INF")
        return
    dropped = " or ".join([*([] if active == "True" else [f"not {active}"]), *_restarts(w, event)])
    if dropped:
        with w.block(f"if {law} != 0 and ({dropped})"):
            if w.recorder.wants_cancels:
                w.checked(f"cancel(F, I, G, W, V, {w.slot})")
            w.line(f"{law} = 0")
    due = w.variable("INF")
    with w.block(f"if {active}"):
        speed = None if event.speed is None else w.fix(real(w, event.speed))
        if speed:
            w.fail_if(
                f"not 0.0 <= {speed.code} < INF", "a speed must be finite and at least 0, got {}", speed.code
            )
        if has_cycles:
            old = _drop_if_old(w)
        with w.block(f"if {law} == 0"):
            _start(w, event, speed, due)
            if has_cycles and w.recorder.verifies:
                differs = f"abs(F[{_cell(w, r.ARGUMENT)}] - {old}) > 1e-9 * {old}"
                w.line(f"if {old} > 0.0 and {differs}: {_old_clock(w)}")
        with w.block("else"):
            w.line(f"{due} = {_due(w)}")
            if speed and event.speed is not None:
                _pace(w, speed, due, w.program.motion.moves(event.speed))
    _set_due(w, due)


def _restarts(w: Writer, event: Event) -> list[str]:
    if isinstance(event.restart, bool):
        return [f"I[{r.FIRED}] >= 0"] * event.restart
    names = list(w.structure.model.events)
    return [f"I[{r.FIRED}] == {names.index(name)}" for name in event.restart]


def _old_clock(w: Writer) -> str:
    return "return " + w.call(runtime.fault, "F, I", r.OLD_CLOCK, w.slot, "0.0, 0.0, 0.0")


def _drop_if_old(w: Writer) -> str:
    """A clock that outlives a cycle must be memoryless, and is drawn again. Returns its old argument."""
    old, law = w.variable("0.0"), _flag(w, r.LAW)
    with w.block(f"if mask & {REDRAW} and {law} != 0"):
        if w.recorder.verifies:
            traits = f"V[V[{r.TRAITS_AT}] + {law}] & {r.MEMORYLESS | r.BLENDED}"
            w.line(f"if {traits} != {r.MEMORYLESS}: {_old_clock(w)}")
        w.line(f"{old} = F[{_cell(w, r.ARGUMENT)}]", f"{law} = 0", f"I[{r.REDRAWN}] += 1")
    return old


def _set_due(w: Writer, due: str) -> None:
    layout = w.layout
    if layout.is_scanned:
        w.line(f"{_due(w)} = {due}")
    else:
        change = w.call(runtime.set_due, "F, I", layout.leaves, layout.due, layout.winners, w.slot, due)
        w.line(f"if {due} != {_due(w)}: {change}")


def _put(w: Writer, field: int, found: Val, has_node: bool) -> None:
    w.line(f"F[{_cell(w, field)}] = {found.code}")
    if has_node and w.derivatives:
        w.line(f"G[{_cell(w, field)}] = {found.node or 0}")


def _start(w: Writer, event: Event, speed: Val | None, due: str) -> None:
    assert event.clock is not None
    number = w.variable(_flag(w, r.DRAWS))
    w.line(f"{_flag(w, r.DRAWS)} = {number} + 1")
    stream = f"I[{r.KEY}] + V[{w.offset(w.layout.streams, 1, w.slot)}]"
    x = w.name()

    def keep(drawn: Sample) -> None:
        w.line(f"{x} = {drawn.x}", f"{_flag(w, r.LAW)} = {drawn.law}")
        for k, moves in enumerate(w.program.laws[drawn.law - 1].moving):
            _put(w, r.ARGUMENT + k, drawn.arguments[k], moves)
        if drawn.share:
            _put(w, r.SHARE, drawn.share, True)
        born = f"I[{r.STEPS}]"
        if w.recorder.forcible:
            born = f"{r.PINNED} if I[{r.ACT}] == I[{r.FORCE}] else {born}"
        w.line(f"{_flag(w, r.BORN)} = {born}")

    site = Site(
        lambda depth: w.variable(w.call(runtime.uniform, stream, number, -depth)),
        keep,
        w.slot,
        r.PACED if speed else 0,
        (stream, number) if _draws_ahead(w) else None,
    )
    sample(w, event.clock, site)
    w.fail_if(f"not {x} >= 0.0", f"`{event.clock}` gave the delay {{}}; a delay must be at least 0", x)
    _put(w, r.SAMPLE, Val(x, "real"), False)
    _put(w, r.SINCE, Val(_NOW, "real", f"G[{r.NOW}]"), w.recorder.pathwise)
    if speed:
        _put(w, r.DONE, Val("0.0", "real"), w.recorder.pathwise)
        _put(w, r.SPEED, speed, w.recorder.pathwise)
        w.line(f"if {speed.code} > 0.0: {due} = {_NOW} + {x} / {speed.code}")
    else:
        w.line(f"{due} = {_NOW} + {x}")


def _draws_ahead(w: Writer) -> bool:
    """Whether one key is likely to serve many draws of a clock, and blocks of them stay in the cache."""
    has_long_units = getattr(w.structure.run, "horizon", None) is not None
    return has_long_units and w.layout.slots <= _MOST_BLOCKS and not (w.recorder.live or w.recorder.driven)


def work_node(w: Writer, slot: str | None = None) -> str | None:
    """The node of the work that a clock with a speed has done by now."""
    since, done, speed = (_cell(w, field, slot) for field in (r.SINCE, r.DONE, r.SPEED))
    return w.link(
        (f"G[{done}]", "1.0"),
        (f"G[{r.NOW}]", f"F[{speed}]"),
        (f"G[{since}]", f"-F[{speed}]"),
        (f"G[{speed}]", f"{_NOW} - F[{since}]"),
    )


def _pace(w: Writer, speed: Val, due: str, moves: bool) -> None:
    """A change of speed. One that moves with the parameters may change in its derivative alone."""
    since, done, old = (f"F[{_cell(w, field)}]" for field in (r.SINCE, r.DONE, r.SPEED))
    with w.block("if True" if moves else f"if {speed.code} != {old}"):
        worked = Val(
            w.variable(f"{done} + {old} * ({_NOW} - {since})"),
            "real",
            work_node(w) if w.recorder.pathwise else None,
        )
        with w.block(f"if {speed.code} != {old}"):
            left = f"max(0.0, F[{_cell(w, r.SAMPLE)}] - {worked.code})"
            w.line(f"{due} = {_NOW} + {left} / {speed.code} if {speed.code} > 0.0 else INF")
        _put(w, r.DONE, worked, w.recorder.pathwise)
        _put(w, r.SINCE, Val(_NOW, "real", f"G[{r.NOW}]"), w.recorder.pathwise)
        _put(w, r.SPEED, speed, w.recorder.pathwise)


def _for_each_law(w: Writer, arm: Callable[[LawKind, Sample], None]) -> None:
    """Write `arm` for each kind of law that the clock in `slot`, with the sample `x`, may have."""
    numbers = [number for number in range(1, len(w.program.laws) + 1) if number in w.program.clock_laws]

    def held(field: int, moves: bool) -> Val:
        cell = _cell(w, field, "slot")
        return Val(f"F[{cell}]", "real", f"G[{cell}]" if moves and w.derivatives else None)

    def write(k: int) -> None:
        kind = w.program.laws[numbers[k] - 1]
        arguments = tuple(held(r.ARGUMENT + j, moves) for j, moves in enumerate(kind.moving))
        arm(
            kind,
            Sample(
                numbers[k], kind.family, "x", arguments, "slot", held(r.SHARE, True) if kind.shared else None
            ),
        )

    if numbers:
        w.cases(w.variable(_flag(w, r.LAW, "slot")), numbers, write)


def write_ring(w: Writer) -> None:
    """`ring` gives the node of the time at which a clock rings if its sample is `x`."""
    since, done, speed = (_cell(w, field, "slot") for field in (r.SINCE, r.DONE, r.SPEED))

    def arm(kind: LawKind, drawn: Sample) -> None:
        if kind.traits & r.EXTERNAL:
            node = None
        elif kind.traits & r.PACED:
            own = w.recorder.on_motion(w, drawn, w.link(*motion_terms(w, drawn)))
            slowness = w.variable(f"1.0 / F[{speed}]")
            node = w.link(
                (f"G[{since}]", "1.0"),
                (own, slowness),
                (f"G[{done}]", f"-{slowness}"),
                (f"G[{speed}]", f"(F[{done}] - x) * {slowness} * {slowness}"),
            )
        else:
            node = w.recorder.on_motion(w, drawn, w.link((f"G[{since}]", "1.0"), *motion_terms(w, drawn)))
        w.line(f"return {node or 0}")

    with w.function("ring", "slot", "x"):
        _for_each_law(w, arm)
        w.line("return 0")


def write_cancel(w: Writer) -> None:
    """`cancel` tells the recorder of a clock that will never ring."""
    with w.function("cancel", "slot"):
        w.line(f"x = F[{_cell(w, r.SAMPLE, 'slot')}]")
        age = w.variable(w.call(runtime.work_done, "F, I, V, slot", _NOW))
        _for_each_law(w, lambda kind, drawn: w.recorder.on_cancel(w, drawn, age))
        w.line("return 0")


def write_serve(w: Writer) -> None:
    """`serve` evaluates a law's kernels for estimators that are compiled once for all models."""
    families = list(dict.fromkeys(kind.family for kind in w.program.laws if kind.family.kind != "fixed"))
    x, abc, v = (
        f"W[{r.QUESTION}]",
        ", ".join(f"W[{r.QUESTION + k}]" for k in (1, 2, 3)),
        f"W[{r.QUESTION + 4}]",
    )
    k, side = f"V[{r.ASK_ARGUMENT}]", f"V[{r.ASK_SIDE}]"
    leading = {
        "slope": (k, x),
        "score": (k, x),
        "cdf_slope": (k, x),
        "weak_constant": (k,),
        "weak_sample": (k, side, x, v),
    }
    with w.function("serve"):
        w.line(f"law = V[{r.ASK_LAW}]", f"W[{r.ANSWER}] = 0.0")
        for family in families:
            numbers = [n for n, kind in enumerate(w.program.laws, 1) if kind.family is family]
            with w.block(f"if {' or '.join(f'law == {number}' for number in numbers)}"):
                for name in w.recorder.services:
                    answer = w.call(getattr(family, name), *leading.get(name, (x,)), abc)
                    w.line(f"if V[{r.ASK}] == {r.SERVICES.index(name)}: W[{r.ANSWER}] = {answer}")
        w.line("return 0")
