"""Contributions become standard errors, bands and tests."""
