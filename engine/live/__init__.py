"""A model as a SimPy process, and the observers of its transitions."""
