"""The step of a generalized semi-Markov process, as ordinary Python that is lowered for each model."""
