"""Arrays become an estimate and its influence function."""
