"""Discrete-event simulation with gradients and error bars."""
