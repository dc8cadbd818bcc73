"""Code that draws variates and makes random choices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from gsmp.engine import primitives, runtime
from gsmp.engine import registers as r
from gsmp.engine.recorder import Sample
from gsmp.engine.source import Val
from gsmp.engine.values import as_real, integer, position, real, static_values, table_entry
from gsmp.engine.writer import Term, Writer
from gsmp.errors import ModelError
from gsmp.expressions import Draw, Expr, Item
from gsmp.laws import numerics
from gsmp.laws.base import Blend, Family, Law, Pick, Resample, Simple, Switch
from gsmp.laws.deterministic import DETERMINISTIC
from gsmp.structure import PROBABILITY_SLACK, argument_fault

_ALMOST_ONE = "0.9999999999999999"
_BLOCK = 32  # variates drawn ahead


@dataclass(frozen=True)
class LawKind:
    """All that the machine must know of a running clock's law. Events that agree on it share code."""

    family: Family
    moving: tuple[bool, ...]  # which arguments can have a derivative
    traits: int
    shared: bool = False


@dataclass(frozen=True)
class Site:
    """Where a law is sampled."""

    uniform: Callable[[int], str]  # the code of a new uniform, given the depth inside mixtures
    keep: Callable[[Sample], None]
    slot: str | None = None
    traits: int = 0
    stream: tuple[str, str] | None = None  # a clock's stream and draw number, if it pays to draw ahead


def draw(w: Writer, expr: Draw) -> Val:
    """A draw inside an effect."""
    is_real = w.structure.is_real(expr, w.event)
    result = Val(w.name(), "real", w.name() if w.derivatives and w.motion.moves(expr, w.event) else None)

    def keep(drawn: Sample) -> None:
        w.line(f"{result.code} = {drawn.x}")
        if result.node and w.recorder.pathwise:
            node = w.recorder.on_motion(w, drawn, w.link(*motion_terms(w, drawn)))
            w.line(f"{result.node} = {node or 0}")
        elif result.node:
            w.line(f"{result.node} = {(drawn.family.kind == 'fixed' and drawn.arguments[0].node) or 0}")

    sample(w, expr.law, Site(lambda depth: effect_uniform(w), keep))
    return result if is_real else Val(f"int({result.code})", "int")


def effect_uniform(w: Writer) -> str:
    w.line("part += 1")
    return w.variable(w.call(runtime.uniform, "stream, firing, part"))


def motion_terms(w: Writer, drawn: Sample) -> list[Term]:
    """How a sample moves with its law's arguments while its uniform stays fixed."""
    family = drawn.family
    if family.kind == "discrete":
        return []
    terms: list[Term] = [
        (argument.node, "1.0" if family.kind == "fixed" else w.call(family.slope, k, drawn.x, drawn.abc))
        for k, argument in enumerate(drawn.arguments)
        if argument.node and not family.whole[k]
    ]
    if drawn.share and drawn.share.node and family.kind == "continuous":
        level, density = (w.call(function, drawn.x, drawn.abc) for function in (family.cdf, family.density))
        terms.append(
            (drawn.share.node, "-" + w.call(numerics.divide, level, f"{drawn.share.code} * {density}"))
        )
    return terms


def sample(w: Writer, law: Law, site: Site, depth: int = 0, shared: tuple[str, Val] | None = None) -> None:
    if isinstance(law, Simple):
        _simple(w, law, site, depth, shared)
    elif isinstance(law, Switch):
        index = position(w, law.index, len(law.laws), law.index)
        site = site if static_values(w, law.index) else replace(site, stream=None)
        w.cases(index, range(len(law.laws)), lambda k: sample(w, law.laws[k], site, depth))
    elif isinstance(law, Blend):
        _blend(w, law, site, depth)
    else:
        u = shared[0] if shared else site.uniform(depth)
        if isinstance(law, Resample):
            x = w.variable(f"W[{w.statics.numbers(law.values)} + int({u} * {len(law.values)})]")
        else:
            assert isinstance(law, Pick)
            x = w.variable(f"float({_pick(w, law, u)})")
        kind = w.program.law_number(LawKind(DETERMINISTIC, (False,), site.traits), site.slot is not None)
        site.keep(Sample(kind, DETERMINISTIC, x, (Val(x, "real"),), site.slot))


def _simple(w: Writer, law: Simple, site: Site, depth: int, shared: tuple[str, Val] | None) -> None:
    family = law.family
    arguments = tuple(w.fix(real(w, argument)) for argument in law.arguments)
    traits = site.traits | r.MEMORYLESS * family.memoryless | r.BLENDED * (depth > 0)
    traits |= r.CONTINUOUS * (family.kind == "continuous")
    moving = tuple(w.program.motion.moves(argument, w.event) for argument in law.arguments)
    kind = w.program.law_number(LawKind(family, moving, traits, shared is not None), site.slot is not None)
    drawn = Sample(kind, family, w.name(), arguments, site.slot, shared and shared[1])
    if not (is_static := _is_accepted(w, law)):
        w.fail_if(
            f"not {w.call(family.accepts, drawn.abc)}",
            lambda values, state: argument_fault(law, values),
            *(argument.code for argument in arguments),
        )
    if family.kind == "fixed":
        w.line(f"{drawn.x} = {arguments[0].code}")
    else:
        if site.stream and is_static and depth == 0:
            _draw_ahead(w, drawn, *site.stream)
        else:
            function, u = (family.quantile, shared[0]) if shared else (family.sample, site.uniform(depth))
            w.line(f"{drawn.x} = {w.call(function, u, drawn.abc)}")
        _force(w, drawn.x, f"F[{r.FORCED}]")
        w.recorder.on_sample(w, drawn)
    site.keep(drawn)


def _draw_ahead(w: Writer, drawn: Sample, stream: str, number: str) -> None:
    """Once a clock has drawn often on one key, take its variates from a block that is drawn in vectors."""

    def variate(count: str) -> str:
        return w.call(drawn.family.sample, w.call(runtime.uniform, key, count, 0), drawn.abc)

    key = w.variable(stream)
    with w.block(f"if {w.call(primitives.is_compiled)} and {number} >= {_BLOCK}"):
        at = w.temp(w.offset(w.statics.scratch(_BLOCK * w.layout.slots), _BLOCK, w.slot))
        first, k = w.variable(f"{number} & -{_BLOCK}"), w.name()
        with w.block(f"if V[{at}] != {key} or V[{at} + 1] != {first}"):
            w.line(f"V[{at}] = {key}", f"V[{at} + 1] = {first}")
            w.line(f"for {k} in range({_BLOCK}): W[{at} + {k}] = {variate(f'{first} + {k}')}")
        w.line(f"{drawn.x} = W[{at} + {number} - {first}]")
    with w.block("else"):
        w.line(f"{drawn.x} = {variate(number)}")


def _is_accepted(w: Writer, law: Simple) -> bool:
    """Whether the arguments are known to be in range for every member."""
    columns = [static_values(w, argument) for argument in law.arguments]
    known = [column * (w.members // len(column)) for column in columns if column]
    rows = {(*map(float, row), 0.0, 0.0)[:3] for row in zip(*known, strict=True)}
    return len(known) == len(columns) and all(law.family.accepts(*row) for row in rows)


def _force(w: Writer, variable: str, forced: str) -> None:
    if w.recorder.forcible:
        w.line(f"I[{r.ACT}] += 1", f"if I[{r.ACT}] == I[{r.FORCE}]: {variable} = {forced}")


def _blend(w: Writer, law: Blend, site: Site, depth: int) -> None:
    if law.shared and not all(isinstance(part, Simple | Resample) for part in law.laws):
        raise ModelError(f"{w.place(0)}: representation 2 needs two plain laws, not mixtures")
    u = site.uniform(depth)
    taken, weights = choose(w, law.weights, u, "a mixture's weights", law.shared)

    def arm(k: int) -> None:
        shared = None
        if law.shared:
            inner = w.variable(w.call(numerics.divide, f"1.0 - {u}" if k else u, weights[k].code))
            if w.recorder.forcible:
                with w.block(f"if I[{r.ACT}] == I[{r.FORCE}]"):
                    w.line(f"{inner} = 1.0 if I[{r.AT_EDGE}] else {site.uniform(depth + 1)}")
            shared = (w.variable(f"min({inner}, {_ALMOST_ONE})"), weights[k])
        sample(w, law.laws[k], site, depth + 1, shared)

    w.cases(taken, range(len(law.laws)), arm)


def choose(
    w: Writer, written: Sequence[Expr | None], u: str, what: str, shared: bool = False
) -> tuple[str, list[Val]]:
    """Take one of several options by inversion. An option without a probability takes the rest."""
    given = {k: w.fix(real(w, p)) for k, p in enumerate(written) if p is not None}
    total = w.variable(" + ".join(p.code for p in given.values()) or "0.0")
    total_node = w.link(*((p.node, "1.0") for p in given.values()))
    has_rest = len(given) < len(written)
    for p in given.values():
        w.fail_if(f"not {p.code} >= -{PROBABILITY_SLACK}", f"{what} must not be negative, got {{}}", p.code)
    w.fail_if(
        f"not {'' if has_rest else f'{1 - PROBABILITY_SLACK} <= '}{total} <= {1 + PROBABILITY_SLACK}",
        f"{what} sum to {{}}, {'more than' if has_rest else 'not'} 1",
        total,
    )
    if has_rest:
        rest = Val(w.variable(f"max(0.0, 1.0 - {total})"), "real", w.link((total_node, "-1.0")))
        options = [given.get(k, rest) for k in range(len(written))]
        level = w.variable(f"{u} * max(1.0, {total})")
    else:  # normalised, so raising one probability alone lowers the others
        options = [
            Val(p.code, "real", w.link((p.node, "1.0"), (total_node, f"-{p.code}"))) for p in given.values()
        ]
        level = w.variable(f"{u} * {total}")
    taken = w.variable("0")
    for k, option in enumerate(options):  # an option of probability 0 is never taken, even by rounding
        w.line(f"if {level} >= 0.0 and {option.code} > 0.0: {taken} = {k}", f"{level} -= {option.code}")
    _force(w, taken, f"int(F[{r.FORCED}])")
    w.recorder.on_taking(w, taken, "0", f"[{', '.join(option.code for option in options)}]")
    w.recorder.on_luck(w, f"(1.0 if {taken} == 0 else 0.0) - {options[0].code}")
    if any(option.node for option in options):
        with w.aside() as lines:
            w.cases(taken, range(len(options)), lambda k: w.recorder.on_choice(w, options[k]))
        w.line(*lines)
        for k, option in enumerate(options if w.recorder.wants_options else ()):
            w.recorder.on_option(w, str(k), option, taken, shared)
    return taken, options


def _pick(w: Writer, law: Pick, u: str) -> str:
    start, stop = w.temp(integer(w, law.start)), w.temp(integer(w, law.stop))
    size = len(law.table.entries)
    cause = f"`{Item(law.table, law.start)}`: no range from {{}} to {{}} in {size} items"
    w.fail_if(f"not 0 <= {start} < {stop} <= {size}", cause, f"float({start})", f"float({stop})")
    taken, level, k = w.variable(start), w.variable(u), w.name()
    with w.block(f"for {k} in range({start}, {stop})"):
        p = w.variable(as_real(table_entry(w, law.table, k)).code)
        w.line(f"if {p} > 0.0: {taken} = {k}", f"{level} -= {p}", f"if {level} < 0.0: break")
    w.fail_if(f"not {level} < {PROBABILITY_SLACK}", f"the probabilities in `{law.table}` sum to less than 1")
    _force(w, taken, f"int(F[{r.FORCED}])")
    each = as_real(table_entry(w, law.table, k)).code
    w.recorder.on_taking(w, taken, start, f"[{each} for {k} in range({start}, {stop})]")
    w.recorder.on_luck(
        w, f"(1.0 if {taken} == {start} else 0.0) - {as_real(table_entry(w, law.table, start)).code}"
    )
    if (probability := table_entry(w, law.table, taken)).node:
        w.recorder.on_choice(w, probability)
        if w.recorder.wants_options:
            with w.block(f"for {k} in range({start}, {stop})"):
                w.recorder.on_option(w, k, table_entry(w, law.table, k), taken, False)
    return taken
