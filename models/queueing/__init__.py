"""Queueing networks, as ordinary models."""

from gsmp.models.queueing.assembly import add_stations
from gsmp.models.queueing.graphs import annotate_stations, queueing_network

__all__ = ["add_stations", "annotate_stations", "queueing_network"]
