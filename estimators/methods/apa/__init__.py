"""Augmented perturbation analysis."""
