"""Measurements become curves on a grid."""
