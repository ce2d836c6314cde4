"""The one analysis behind live, simulated, imported and replayed runs."""
