"""Bundled data, and readers for files as people save them."""

from fdid.datasets.bundled import (
    load_auckland,
    load_injury,
    load_job_training,
    load_lockdown,
    load_mpdta,
    load_nsw,
)
from fdid.datasets.simulated import SimulatedLondon, load_simulated_london
from fdid.datasets.tariff import SimulatedTariff, load_simulated_tariff
from fdid.io.files import read_table
from fdid.io.laqn import read_laqn

__all__ = [
    "SimulatedLondon",
    "SimulatedTariff",
    "load_auckland",
    "load_injury",
    "load_job_training",
    "load_lockdown",
    "load_mpdta",
    "load_nsw",
    "load_simulated_london",
    "load_simulated_tariff",
    "read_laqn",
    "read_table",
]
