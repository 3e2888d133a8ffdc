"""The errors that an influence function does not carry, from arrays alone."""
