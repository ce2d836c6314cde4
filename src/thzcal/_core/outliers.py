"""What counts as standing out of the noise."""

MEDIAN_OF_SQUARE = 0.455  # of a unit normal
