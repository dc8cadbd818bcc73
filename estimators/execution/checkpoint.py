"""The file from which a run resumes.

It is the line `gsmp checkpoint 2`, a SHA-256 of the rest, and a NumPy archive with no pickles in it. The
archive's member `tree` is JSON, in which {"array": name} stands for another member. One long path is stored
as a snapshot, in the model's own terms. Format 1 differs only in that: it holds raw buffers, which are of no
use to other code.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
import re
import time
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from gsmp.engine.native.cache import write_atomically
from gsmp.engine.paths import snapshots
from gsmp.engine.paths.runner import Sums
from gsmp.errors import ModelError, PoolFull
from gsmp.estimators.execution.blocks import Position, stacked, unstacked
from gsmp.estimators.execution.study import Pass

FORMAT = 2
_MARK = b"gsmp checkpoint "
_SECONDS_BETWEEN = 1.0
_MOST_TIME_SHARE = 0.1  # that writing may take, when the file is large


@dataclass(frozen=True)
class State:
    """How far a run has come. It is replaced whole, so that Ctrl-C never finds it half changed."""

    events: int
    goal: float  # the units planned so far, or the length of a slice
    first: int = 0  # the first unit of this lap
    done: int = 0  # blocks of this lap, or stretches of the warm-up
    rows: tuple[list[Sums], ...] = ()  # for each batch or slice, the sums of every pass
    positions: Sequence[Position] = ()
    offset: float | None = None  # if one long path was lost: the run's time less that of the fresh one


class Checkpoint:
    """`stored` is what the file held when the run began, or None."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
            raise ModelError(f"checkpoint must be the name of a file, got {path!r}")
        self._name, self._path = os.fspath(path), Path(os.path.realpath(os.path.expanduser(path)))
        self._request: dict[str, Any] = {}
        self._grown: list[str] = []
        self.first_format = FORMAT  # in which the run began
        self._due = 0.0
        try:
            self.stored = self._decoded(self._path.read_bytes()) if self._exists() else None
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror}") from None

    @property
    def seed(self) -> int | None:
        return self.stored["request"]["seed"] if self.stored else None

    @property
    def stage(self) -> str | None:
        return self.stored["stage"] if self.stored else None

    def claim(self, request: dict[str, Any]) -> None:
        """Say what is asked for now, which must be what the file was made for."""
        self._request = request
        if self.stored and (changed := [k for k in request if self.stored["request"].get(k) != request[k]]):
            raise self.mismatch(f"was made with another {' and '.join(changed)}")

    def match_pools(self, grown: Sequence[str]) -> None:
        """Have the model's pools grow as they had in the file. A run that has outgrown those begins again."""
        self._grown = list(grown)
        earlier = self.stored.get("grown", []) if self.stored else self._grown
        if len(earlier) > len(grown):
            raise PoolFull(earlier[len(grown)])
        if earlier != self._grown:
            self.stored = None

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, **content: Any) -> None:
        began = time.monotonic()
        try:
            self._exists()  # something else may have taken its place
            write_atomically(
                self._path,
                _encoded(
                    {
                        "request": self._request,
                        "grown": self._grown,
                        "first_format": self.first_format,
                        **content,
                    }
                ),
            )
        except OSError as error:
            raise self.error(f"cannot be written: {error.strerror}") from None
        finally:
            now = time.monotonic()
            self._due = now + max(_SECONDS_BETWEEN, (now - began) / _MOST_TIME_SHARE)

    def error(self, cause: str) -> ModelError:
        return ModelError(f"{self._name}: the checkpoint {cause}")

    def mismatch(self, cause: str) -> ModelError:
        return self.error(f"{cause}; to start afresh, delete it or name another file")

    def _exists(self) -> bool:
        if not self._path.exists():
            return False
        if self._path.is_file():
            with self._path.open("rb") as file:
                if file.read(len(_MARK)) == _MARK:
                    return True
        raise ModelError(
            f"{self._name}: this is not a checkpoint, and will not be overwritten; name a new file"
        )

    def _decoded(self, content: bytes) -> dict[str, Any]:
        damaged = self.mismatch("is damaged")
        if not (head := re.match(_MARK + rb"([1-9][0-9]{0,8})\n", content)):
            raise damaged
        if int(head[1]) > FORMAT:
            raise self.error(f"has format {int(head[1])}, and this gsmp reads up to {FORMAT}; upgrade gsmp")
        seal, body = content[head.end() : head.end() + 32], content[head.end() + 32 :]
        if hashlib.sha256(body).digest() != seal:
            raise damaged
        try:
            with np.load(io.BytesIO(body), allow_pickle=False) as archive:
                found = json.loads(
                    archive["tree"].tobytes(),
                    object_hook=lambda node: archive[node["array"]] if list(node) == ["array"] else node,
                )
            _ = found["request"]["seed"], found["stage"], found["probe"], found["state"], found["compiled"]
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise damaged from None
        self.first_format = found.get("first_format", int(head[1]))
        return found


def packed(state: State, passes: Sequence[Pass]) -> dict[str, Any]:
    """A path is left out if an estimator may hold part of its state in Python."""
    paths = []
    positions = state.positions if all(task.hooks.is_all_in_path for task in passes) else ()
    for task, (saved, counted) in zip(passes, positions, strict=False):
        (machine := task.machine()).restore(saved)
        paths.append({"snapshot": snapshots.take(machine), "counted": counted})
    rows = [stacked(column) for column in zip(*state.rows, strict=True)]
    given = {part.name: getattr(state, part.name) for part in fields(state)}
    return {**given, "rows": rows, "positions": paths}


def unpacked(stored: dict[str, Any], passes: Sequence[Pass]) -> State:
    """A path that format 1 stored is left out."""
    positions = []
    for task, path in zip(passes, stored["positions"], strict=False):
        if "snapshot" in path:
            snapshots.restore(machine := task.machine(), path["snapshot"])
            positions.append(Position(machine.save(), path["counted"]))
    rows = tuple(map(list, zip(*map(unstacked, stored["rows"]), strict=True)))
    return State(**{**stored, "rows": rows, "positions": positions})


def _encoded(content: dict[str, Any]) -> bytes:
    arrays: dict[str, Any] = {}

    def set_aside(array: np.ndarray) -> dict[str, str]:
        arrays[name := f"a{len(arrays)}"] = array
        return {"array": name}

    tree = json.dumps(content, default=set_aside).encode()
    np.savez(body := io.BytesIO(), tree=np.frombuffer(tree, np.uint8), **arrays)
    return b"%s%d\n%s%s" % (_MARK, FORMAT, hashlib.sha256(body.getbuffer()).digest(), body.getvalue())
