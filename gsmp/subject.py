"""What a builder says that its model is about, so that a result can lead with the reader's question."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple


class Subject(NamedTuple):
    kind: Literal["", "project", "station", "resource"] = ""  # the last two say what its `places` are
    unit: str = ""  # of time, in the plural, if the user stated it
    places: Sequence[str] = ()  # each has the measure `NAME.utilization`
    unlimited: Sequence[str] = ()  # the places with a server for every job
