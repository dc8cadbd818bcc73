"""Estimates from the log of a real system."""
