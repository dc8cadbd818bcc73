"""Write a job's life as a Python function: it requests resources, waits and moves on."""

from gsmp.models.processes.adding import add_processes
from gsmp.models.processes.functions import (
    Resource,
    acquire,
    batch,
    busy,
    chance,
    delay,
    process,
    queue,
    release,
    request,
    start,
    together,
    use,
    wait_until,
)

__all__ = [
    "Resource",
    "acquire",
    "add_processes",
    "batch",
    "busy",
    "chance",
    "delay",
    "process",
    "queue",
    "release",
    "request",
    "start",
    "together",
    "use",
    "wait_until",
]
