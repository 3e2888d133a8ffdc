"""A dataset becomes effects: one file for each design, and subgroups and placebos."""
