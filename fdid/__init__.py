"""Difference-in-differences when the outcome is a curve."""
