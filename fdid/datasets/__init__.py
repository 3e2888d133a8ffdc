"""Bundled data, and readers for files as people save them."""

from fdid.datasets.bundled import load_injury, load_job_training, load_mpdta, load_nsw

__all__ = ["load_injury", "load_job_training", "load_mpdta", "load_nsw"]
