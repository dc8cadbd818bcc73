"""Activity networks: from networkx graphs, from tables, and from the files of scheduling benchmarks."""

from gsmp.models.activities.network import activity_network

__all__ = ["activity_network"]
