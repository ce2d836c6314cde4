"""Directivity of an array, and what random errors do to it."""
