"""Analyses that start from raw readings: `Study` with its checks, `placebo` and `sweep`."""
