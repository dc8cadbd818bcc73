"""Questions beyond one estimate: comparisons, sweeps, what-if curves, second derivatives, input error."""
