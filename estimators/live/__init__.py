"""Estimators and observers attached to a model that runs inside a SimPy program."""
