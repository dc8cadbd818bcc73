"""Structural checks: what can be proved about a model without running it."""
