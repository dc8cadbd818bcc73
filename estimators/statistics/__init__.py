"""From batch sums to estimates and their errors."""
