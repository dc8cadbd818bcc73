"""A program's random draws. Each place or name has a keyed stream of its own, so that reruns pair."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from gsmp.engine.hosted.formulas import Formula, formula
from gsmp.engine.hosted.streams import Source, Stream
from gsmp.engine.hosted.traced import Ledger, Traced, dual_of, moving, value_of
from gsmp.engine.memory.tangents import is_zero
from gsmp.errors import ModelError
from gsmp.expressions import Draw, Expr, as_expr
from gsmp.laws.base import Blend, Family, Law, Resample, Simple, Switch
from gsmp.laws.custom import as_law
from gsmp.laws.pert import PERT
from gsmp.laws.triangular import TRIANGULAR
from gsmp.structure import PROBABILITY_SLACK

_MOST_SOURCES = 256
_NARROW = 1e-11


class Draws:
    """`settle` is called before a hook that may change the weight. `listeners` are told of each sample."""

    def __init__(self, ledger: Ledger, key: int, settle: Callable[[], None]) -> None:
        self.ledger, self.hooks, self.key, self._settle = ledger, ledger.hooks, key, settle
        self.listeners: list[Callable[[Stream, Source, Any], None]] = []
        self.streams: dict[str, Stream] = {}
        self._sources: dict[tuple[Any, ...], Source] = {}
        self._converted: dict[int, tuple[Any, Law]] = {}
        self._is_deferred = self.hooks.pools_samples or not self.hooks.has_tangents

    def stream(self, label: str) -> Stream:
        """Places that have the same label share a stream, so their draws are still independent."""
        if label not in self.streams:
            self.streams[label] = Stream(label, self.key)
        return self.streams[label]

    def rekey(self, key: int) -> None:
        self.key = key
        for stream in self.streams.values():
            stream.rekey(key)

    def listen(self, listener: Callable[[Stream, Source, Any], None]) -> None:
        self.listeners.append(listener)
        for stream in self.streams.values():
            stream.drop()

    def flush(self) -> None:
        """Show the hooks the samples that were pooled."""
        for stream in self.streams.values():
            stream.collect()
        for source in self._sources.values():
            if source.pool:
                self.hooks.on_sample(source.variate(source.pool, is_pooled=True))
                source.pool.clear()

    def draw(self, stream: Stream, law: Any) -> Any:
        """A sample of any law. The stream may be left with more of them drawn ahead."""
        if not isinstance(law, Simple):
            return self._draw_composite(stream, law)
        given = getattr(law, "given", None) or law.arguments
        numbers = [x if type(x) is float or type(x) is Traced else self._evaluated(stream, x) for x in given]
        family = law.family
        if family.kind == "fixed" or (family in (TRIANGULAR, PERT) and _is_point(numbers)):
            for x in numbers if family.kind != "fixed" else ():
                self._leak(x, f"the {family.name} law, where that has no width")
            return numbers[0]
        source = self._source(family, numbers)
        if source is stream.source:
            for x in stream.ahead:
                return x
        if self._is_deferred and not self.listeners and stream.is_steady(source):
            stream.draw_ahead(None if any(map(_is_tree, given)) else law)
            return next(stream.ahead)
        return self.sample(stream, source)

    def sample(self, stream: Stream, source: Source) -> Any:
        x = source.invert(stream.uniform(), *source.values)
        if source.pool is not None:
            source.pool.append(x)
        elif not self._is_deferred:
            self._settle()
            self.hooks.on_sample(variate := source.variate(float(x)))
            if not is_zero(tangent := self.hooks.draw_tangent(variate)):
                x = moving(float(x), tangent, self.ledger)
        for listener in self.listeners:
            listener(stream, source, x)
        return x

    def choose(self, stream: Stream, weights: Sequence[Any]) -> int:
        """The number of an option, in proportion to its weight."""
        values = [float(value_of(weight)) for weight in weights]
        if not (all(x >= 0 for x in values) and 0 < (total := math.fsum(values)) < math.inf):
            raise ModelError(f"weights must be finite, at least 0 and not all 0, got {values}")
        level, taken = stream.uniform() * total, 0
        for k, x in enumerate(values):
            if level >= 0 and x > 0:
                taken = k
            level -= x
        if traced := [weight for weight in weights if type(weight) is Traced]:
            for weight in traced:
                self._note(weight, "choice")
                if not value_of(weight):
                    self._leak(weight, "a probability of 0, whose outcome is never seen")
            if not self._is_deferred:
                self._settle()
            self.hooks.on_branch(dual_of(weights[taken] / sum(weights)))
        return taken

    def redraw(self, stream: Stream, source: Source) -> Any:
        return self.sample(stream, self._source(source.family, list(source.given)))

    def _draw_composite(self, stream: Stream, law: Any) -> Any:
        if isinstance(law, Resample):
            return law.values[int(stream.uniform() * len(law.values))]
        if isinstance(law, Switch):
            return self.draw(stream, law.laws[self._evaluated(stream, law.index)])
        if isinstance(law, Blend):
            weights = [self._evaluated(stream, weight) for weight in law.weights]
            if abs((total := sum(map(value_of, weights))) - 1) > PROBABILITY_SLACK:
                raise ModelError(f"a mixture's weights sum to {total:.9g}, not 1")
            return self.draw(stream, law.laws[self.choose(stream, weights)])
        if isinstance(law, Law):
            raise ModelError(f"`{law}` cannot be drawn from in a program")
        if id(law) not in self._converted:  # that is slow for a law of scipy's
            if len(self._converted) > _MOST_SOURCES:
                self._converted.clear()
            self._converted[id(law)] = law, as_law(value_of(law))
        return self.draw(stream, self._converted[id(law)][1])

    def _evaluated(self, stream: Stream, argument: Any) -> Any:
        def leaf(expr: Expr, member: int) -> Formula:
            if not isinstance(expr, Draw):
                raise ModelError(f"a law in a program takes numbers, such as those of `p`, not `{expr}`")
            return lambda: self.draw(stream, expr.law)

        return argument if type(argument) is int else formula(as_expr(argument), leaf)()

    def _source(self, family: Family, numbers: list[Any]) -> Source:
        key = (family, *[(id(x),) if type(x) is Traced else x for x in numbers])
        if (source := self._sources.get(key)) is None:
            if len(self._sources) > _MOST_SOURCES:
                self._forget_sources()
            source = Source(family, numbers)
            if not family.accepts(*source.values):
                raise ModelError(f"`{source}` needs {family.rule}")
            for k, x in enumerate(numbers):
                if type(x) is Traced:
                    self._check_score(source, k, x)
            if source.moves and self.hooks.pools_samples:
                source.pool = []
            self._sources[key] = source
        return source

    def _check_score(self, source: Source, k: int, x: Traced) -> None:
        family = source.family
        argument = f"the {family.name} law's {family.arguments[k]}"
        self._note(x, family.name)
        if family.whole[k] or not family.has_score[k]:
            self._leak(x, f"{argument}, which has no score")
        elif family.on_edge and family.on_edge(k, *source.values):
            self._leak(x, f"{argument} at the end of its range, where some outcomes are never seen")
        elif family.kind == "continuous" and _is_narrow(source):
            self._leak(x, f"{argument}, where that law has next to no spread")

    def _note(self, x: Traced, law: str) -> None:
        self.ledger.meet(x)
        self.ledger.laws |= dict.fromkeys((name, law) for name in x.names)

    def _leak(self, x: Any, use: str) -> None:
        if type(x) is Traced:
            x.leaked(use)

    def _forget_sources(self) -> None:
        self.flush()
        self._sources.clear()
        for stream in self.streams.values():
            stream.drop()


def _is_point(numbers: Sequence[Any]) -> bool:
    return len(set(map(value_of, numbers))) == 1


def _is_narrow(source: Source) -> bool:
    """Whether rounding may decide its samples, which would then not follow its density."""
    low, high = (source.invert(level, *source.values) for level in (0.1, 0.9))
    return high - low <= _NARROW * abs(high)


def _is_tree(argument: Any) -> bool:
    """Whether it may hold a draw, and so differ from one time to the next."""
    return isinstance(argument, Expr | Law) and (isinstance(argument, Draw | Law) or bool(argument.children))
