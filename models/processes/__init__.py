"""Processes: the life of a job, as it requests resources, waits and moves on."""

from gsmp.models.processes.tables import declare_processes, declare_resources, read_processes

__all__ = ["declare_processes", "declare_resources", "read_processes"]
