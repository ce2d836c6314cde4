"""Errors, units and limits that every layer shares."""
