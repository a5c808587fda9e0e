"""Fits the error models to a pattern."""
