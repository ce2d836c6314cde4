"""Driving the instruments."""
