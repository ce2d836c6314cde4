"""A simulated array and bench."""
