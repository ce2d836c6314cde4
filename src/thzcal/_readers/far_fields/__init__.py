"""Far fields as solvers export them, and as a table of each element's own pattern."""
