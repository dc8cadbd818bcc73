"""Running a user's own SimPy program, so that it gives the sums that a declared model gives."""
