"""From lowered Python to machine code."""
