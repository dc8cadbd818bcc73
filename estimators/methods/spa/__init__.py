"""Smoothed perturbation analysis."""
