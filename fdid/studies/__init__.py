"""Tools built on the public functions: simulation, day matching and placebos."""
