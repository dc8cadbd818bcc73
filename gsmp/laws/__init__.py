"""Probability laws for clocks and draws."""
