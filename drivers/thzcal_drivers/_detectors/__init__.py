"""Receivers that give power and no phase."""
