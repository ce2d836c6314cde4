"""Stages and turntables."""
