"""Processes: the life of a job, as it requests resources, waits and moves on."""

from gsmp.models.processes.tables import read_processes, read_resources

__all__ = ["read_processes", "read_resources"]
