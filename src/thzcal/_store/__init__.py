"""The files that thzcal writes and must always read again."""
