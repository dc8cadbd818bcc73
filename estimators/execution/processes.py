"""Blocks in forked processes, for Python code, which threads would not make faster."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection
from typing import Any

from gsmp.errors import GsmpError, ModelError
from gsmp.estimators.execution.study import Block

_SECONDS_ASLEEP = 0.1


def in_processes(
    run: Callable[[Block], Any], blocks: Sequence[Block], workers: int
) -> Generator[tuple[Block, Any], None, None]:
    """Each block with what `run` gives, in order. A fork inherits the model, which need not pickle."""
    if "fork" not in multiprocessing.get_all_start_methods():
        raise ModelError("workers: this system cannot fork; give a Dask client, or workers=1")
    context, workers = multiprocessing.get_context("fork"), min(workers, len(blocks))
    readers: list[Connection] = []
    processes = []
    try:
        for number in range(workers):
            reader, writer = context.Pipe(duplex=False)
            readers.append(reader)
            share = (run, blocks[number::workers], writer, readers)
            process = context.Process(target=_serve, args=share, daemon=True)
            with writer:
                process.start()
            processes.append(process)
        for number, block in enumerate(blocks):
            yield block, _received(readers[number % workers])
    finally:
        for process in processes:
            process.kill()
            process.join()
        for reader in readers:
            reader.close()


def _received(reader: Connection) -> Any:
    try:
        while not reader.poll(_SECONDS_ASLEEP):  # a wait with no limit can sleep through Ctrl-C
            pass
        found = reader.recv()
    except EOFError:
        raise GsmpError("a worker ended in the middle of a block; it may be short of memory") from None
    if isinstance(found, BaseException):
        raise found
    return found


def _serve(
    run: Callable[[Block], Any], blocks: Sequence[Block], writer: Connection, readers: Sequence[Connection]
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    for reader in readers:  # so that a write fails once the parent is gone
        reader.close()
    try:
        for block in blocks:
            writer.send(run(block))
    except BrokenPipeError:
        pass
    except BaseException as error:
        writer.send(error)
