"""Activity networks: from networkx graphs, from tables, and from the files of scheduling benchmarks."""

from gsmp.models.activities.network import activity_network
from gsmp.models.activities.projects import project_graph, read_project

__all__ = ["activity_network", "project_graph", "read_project"]
