"""Work cut into fixed blocks, whose sums merge in a fixed order: the same bits for any number of workers."""

from __future__ import annotations

import itertools
import threading
import time
from collections import defaultdict, deque
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import numpy as np

from gsmp.engine.native import loader
from gsmp.engine.paths.machine import modules_of
from gsmp.engine.paths.runner import Position, Runner, Sums
from gsmp.errors import ModelError
from gsmp.estimators.execution.cluster import Job, is_client
from gsmp.estimators.execution.processes import in_processes
from gsmp.estimators.execution.study import Block, Pass

ENGINES = ("auto", "simpy", "compiled")
# Both loops give the same bits, so wall time may choose between them.
_GLANCE, _COMPILE_SECONDS = 0.04, 0.8
_SECONDS_ASLEEP = 0.1
_python_seconds: dict[int, float] = defaultdict(float)  # by code


Finished = Generator[tuple[Block, list[Sums]], None, None]


class _Abandoned(Exception):
    """The block in hand is to be dropped."""


def cut(first: int, count: int, pieces: int) -> list[Block]:
    edges = [first + count * k // pieces for k in range(pieces + 1)]
    return [Block(start, end - start) for start, end in itertools.pairwise(edges)]


def stacked(blocks: Sequence[Sums]) -> Sums:
    """One row for each block; the values kept for quantiles go end to end."""
    return {
        name: (np.concatenate if name == "kept" else np.stack)([b[name] for b in blocks])
        for name in blocks[0]
    }


def unstacked(sums: Sums) -> list[Sums]:
    edges = np.cumsum(sums["units"]).astype(int)[:-1]
    columns = [np.split(found, edges) if name == "kept" else found for name, found in sums.items()]
    return [dict(zip(sums, row, strict=True)) for row in zip(*columns, strict=True)]


def added(first: Sums, second: Sums) -> Sums:
    return {k: np.concatenate([v, second[k]]) if k == "kept" else v + second[k] for k, v in first.items()}


class Work:
    """Runs blocks of several passes. The engine "auto" starts in Python, and compiles if that is slow.

    `workers` is a number of threads for compiled code or of processes for a SimPy program, or a Dask client.
    """

    def __init__(self, passes: Sequence[Pass], engine: str, workers: Any = 1) -> None:
        self.passes, self.workers = passes, workers
        compiles = all(task.program.compiles for task in passes)
        if engine == "compiled" and not compiles:
            cause = next((task.hooks.warning for task in passes if task.hooks.warning), "")
            raise ModelError(
                cause or "a model with Python functions or laws of its own runs on the simpy engine only"
            )
        self.compiled = engine == "compiled"
        self._may_compile = engine == "auto" and compiles
        self._modules = list({m.text: m for task in passes for m in modules_of(task.program)}.values())
        self._code = hash(tuple(module.text for module in self._modules))
        self._local = threading.local()
        self._share_done = self._began = 0.0
        self._is_ready: bool | None = None
        self._job: Job | None = None

    @property
    def compiles(self) -> bool:
        """Whether a long run ends up in compiled code."""
        return self.compiled or self._may_compile

    def blocks(self, blocks: Sequence[Block]) -> Finished:
        """Each block with its sums for every pass.

        They come in the order given, so neither the error that is met first nor the sample that an
        interrupt leaves depends on which blocks were quick.
        """
        if is_client(self.workers):
            yield from self._on_cluster(blocks)
            return
        if self.workers > 1 and len(blocks) > 1 and self.passes[0].study.uses_processes:
            yield from in_processes(self.block, blocks, self.workers)
            return
        done, self._began = 0, time.perf_counter()
        try:
            while done < len(blocks) and not (self.compiled and self.workers > 1):
                self._share_done = done / len(blocks)
                try:
                    self._look()
                    yield blocks[done], self.block(blocks[done])
                    done += 1
                except _Abandoned:
                    self.compile()
        finally:
            self._count_time()
        if done < len(blocks):
            yield from self._in_threads(blocks[done:])

    def stretches(self, times: Sequence[float]) -> Generator[list[Sums], None, None]:
        """The sums of one long path up to each of `times`, which go on from those of the last call."""
        self._began = time.perf_counter()
        try:
            for done, until in enumerate(times):
                self._share_done = done / len(times)
                saved = self.positions() if self._may_compile else []
                try:
                    self._look()
                    found = [runner.until(until) for runner in self._runners()]
                except _Abandoned:
                    self.compile()
                    self.move_to(saved)
                    found = [runner.until(until) for runner in self._runners()]
                yield found
        finally:
            self._count_time()

    def block(self, block: Block) -> list[Sums]:
        return [runner.units(*block) for runner in self._runners()]

    def positions(self) -> list[Position]:
        return [position for runner in self._runners() if (position := runner.position())]

    def move_to(self, positions: Sequence[Position]) -> None:
        for runner, (path, counted) in zip(self._runners(), positions, strict=True):
            runner.machine.restore(path)
            runner.counted = counted

    def change_path(self, number: int) -> None:
        """Begin one long path again, on other random numbers."""
        for runner in self._runners():
            runner.change_path(number)

    def compile(self) -> None:
        """Leave the Python loop, if the engine is "auto" and the model compiles."""
        if self._may_compile:
            self._count_time()
            self.compiled, self._may_compile, self._local = True, False, threading.local()

    def _on_cluster(self, blocks: Sequence[Block]) -> Finished:
        if self._job is None:
            self.compile()
            engine = "compiled" if self.compiled else "simpy"
            self._job = Job(self.workers, self.passes, partial(Work, engine=engine))
        return self._job.blocks(blocks)

    def _in_threads(self, blocks: Sequence[Block]) -> Finished:
        for module in self._modules:  # here, so that no thread is in the compiler when Ctrl-C stops them
            loader.compiled(module)
        stop = threading.Event()
        # Compiled code releases the GIL.
        pool = ThreadPoolExecutor(self.workers, initializer=lambda: setattr(self._local, "stop", stop))
        try:
            futures = deque(pool.submit(self.block, block) for block in blocks)
            for block in blocks:
                while not futures[0].done():  # a wait with no limit can sleep through Ctrl-C
                    wait([futures[0]], _SECONDS_ASLEEP)
                yield block, futures.popleft().result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)

    def _runners(self) -> list[Runner]:
        if not hasattr(self._local, "runners"):
            self._local.runners = [task.runner(self._look, self.compiled) for task in self.passes]
        return self._local.runners

    def _look(self) -> None:
        if hasattr(self._local, "stop") and self._local.stop.is_set():
            raise _Abandoned
        if not self._may_compile:
            return
        spent, before = time.perf_counter() - self._began, _python_seconds[self._code]
        if spent + before > _GLANCE:
            if self._is_ready is None:
                self._is_ready = all(map(loader.is_ready, self._modules))
            expected = spent / max(self._share_done, 1e-3) if spent > _GLANCE else 0.0
            if self._is_ready or before + expected > _COMPILE_SECONDS * len(self._modules):
                raise _Abandoned

    def _count_time(self) -> None:
        if self._may_compile and self._began:
            _python_seconds[self._code] += time.perf_counter() - self._began
