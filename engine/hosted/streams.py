"""The keyed random numbers of one place or name, and the laws that they are turned into."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import repeat
from operator import length_hint
from typing import Any

import numpy as np

from gsmp.engine.hosted.observing import kind_of
from gsmp.engine.hosted.traced import Traced, dual_of
from gsmp.engine.hosted.vectors import at_once
from gsmp.engine.step.randomness import uniform
from gsmp.engine.step.samples import Variate
from gsmp.laws.base import Family, padded

_SINGLE_UNIFORMS, _FIRST_BLOCK, _LARGEST_BLOCK = 8, 256, 1024
_SCALAR_BLOCK = 32


class Source:
    """A family with numbers for its arguments. `pool`, if it has one, holds samples not yet scored."""

    def __init__(self, family: Family, given: Sequence[Any]) -> None:
        self.family, self.given = family, given
        self.arguments = [dual_of(x) for x in given]
        self.values = padded(x.value for x in self.arguments)
        self.moves = any(type(x) is Traced for x in given)
        self.pool: list[float] | None = None
        self.is_vector = family.kind == "continuous"  # until numpy has failed at it
        self.invert: Callable[..., Any] = family.quantile
        if family.kind == "discrete":
            self.invert = lambda *arguments: int(family.quantile(*arguments))

    def variate(self, value: Any, is_pooled: bool = False) -> Variate:
        return Variate(kind_of(self.family, is_pooled), 0, value, self.arguments, None, None)

    def __str__(self) -> str:
        pairs = zip(self.family.arguments, self.values, strict=False)
        return f"{self.family.name}({', '.join(f'{name}={x:g}' for name, x in pairs)})"


class Stream:
    """Once it has drawn a few times running from one source, `ahead` holds the samples that come next.

    They serve for as long as the program passes the same `law`, or the same `family` and `given` arguments.
    """

    def __init__(self, label: str, key: int) -> None:
        self.label = label
        self.ahead: Iterator[Any] = iter(())
        self.law = self.family = self.given = self.only = self.source = NOTHING
        self._samples: list[Any] = []
        self._collected = self._running = 0
        self._patience = _SINGLE_UNIFORMS
        self.rekey(key)

    def rekey(self, key: int) -> None:
        self._key, self._number, self._first = key + _number(self.label), 0, 0
        self._block = np.zeros(0)

    def uniform(self) -> float:
        if self._samples:
            self.drop()
        number = self._number
        self._number = number + 1
        return (
            uniform(self._key, number, 0) if number < _SINGLE_UNIFORMS else self._uniforms(number, 1).item(0)
        )

    def is_steady(self, source: Source) -> bool:
        """Count a draw from `source`, and say whether it pays to draw ahead."""
        self.drop()
        self._running = self._running + 1 if source is self.source else 0
        self.source = source
        return self._running >= self._patience

    def draw_ahead(self, law: Any) -> None:
        """`law` is None if its arguments must be worked out for each draw."""
        source, found = self.source, None
        if source.is_vector:
            found = at_once(source.family.quantile, (), self._uniforms(self._number), source.values)
        if found is None:
            source.is_vector, uniforms = False, self._uniforms(self._number, _SCALAR_BLOCK).tolist()
            self._samples = list(map(source.invert, uniforms, *map(repeat, source.values)))
        else:
            self._samples = found.tolist()
        self.ahead, self.law = iter(self._samples), law or NOTHING
        self.given = getattr(law, "given", ())
        self.family = law.family if self.given else NOTHING
        self.only = self.given[0] if len(self.given) == 1 else NOTHING

    def collect(self) -> None:
        """Account for the samples that have been taken from `ahead`."""
        if (taken := len(self._samples) - length_hint(self.ahead)) > self._collected:
            if self.source.pool is not None:
                self.source.pool += self._samples[self._collected : taken]
            self._number, self._collected = self._number + taken - self._collected, taken

    def drop(self) -> None:
        """Give back the uniforms of the samples that have not been taken."""
        if self._samples:
            self.collect()
            if self._collected < min(len(self._samples), _SCALAR_BLOCK):
                self._patience *= 2
            self._samples, self._collected, self.ahead = [], 0, iter(())

    def _uniforms(self, number: int, most: int = _LARGEST_BLOCK) -> np.ndarray:
        if number >= self._first + len(self._block):
            size = min(max(4 * len(self._block), _FIRST_BLOCK), _LARGEST_BLOCK)
            numbers: Any = np.arange(number, number + size, dtype=np.int64)
            self._first, self._block = number, np.asarray(uniform(self._key, numbers, 0))
        return self._block[number - self._first : number - self._first + most]


NOTHING: Any = object()


@lru_cache(maxsize=4096)
def _number(label: str) -> int:
    return int.from_bytes(hashlib.blake2b(ascii(label).encode(), digest_size=8).digest(), "big") >> 2
