"""The simulated bench behind the instruments' real protocols."""
