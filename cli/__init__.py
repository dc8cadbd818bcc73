"""The command, its tables, plots and the report."""
