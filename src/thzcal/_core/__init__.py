"""The types that data flow through, and the arithmetic that all the mathematics shares."""
