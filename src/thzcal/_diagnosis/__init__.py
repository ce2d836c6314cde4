"""What the responses say of a unit: its faults, its phase errors, and how it has changed."""
