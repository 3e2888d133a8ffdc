"""Data-generating processes with a known effect, and Monte Carlo studies of them."""
