"""Turning paths into numbers: estimators, intervals, steady state and optimisation."""
