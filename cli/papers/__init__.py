"""The experiments of the papers, one file each, run through the public API."""
