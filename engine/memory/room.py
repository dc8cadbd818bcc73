"""The buffers that can run out of room. The host then enlarges one, and does its work again."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Shortage:
    summary: str

    def __call__(self, scene: Any) -> str:
        return self.summary


NODES, LISTS, LOGS = (Shortage(f"no room for {what}") for what in ("derivatives", "lists", "logs"))
