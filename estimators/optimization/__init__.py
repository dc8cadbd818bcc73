"""Searching for the parameter values that make a measure least or greatest."""
