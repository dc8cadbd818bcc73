"""Whether the order of two events can matter."""

from __future__ import annotations

from collections.abc import Container

from gsmp.checks.footprints import footprint
from gsmp.checks.sites import Node
from gsmp.checks.witness import Witness
from gsmp.structure import Structure


class Commutation:
    """So far this proves nothing, which leaves every verdict that needs a proof unproven."""

    def __init__(self, structure: Structure, cuts_cycles: bool) -> None:
        self.footprints = {name: footprint(e, structure) for name, e in structure.model.events.items()}

    def commute(self, first: str, second: str, relevant: Container[Node]) -> bool:
        return False

    def witness(self, first: str, second: str, relevant: Container[Node]) -> Witness | None:
        return None
