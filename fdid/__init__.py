"""Difference-in-differences when the outcome is a curve.

Start with :func:`fdid` for two periods, :func:`event_study` for staggered adoption,
:func:`panel_did` for event days, or :func:`synthetic_did` for a few units with a long history.
For raw readings from monitors or meters, start with :class:`Study`.
"""

from fdid import datasets, errors
from fdid._version import __version__
from fdid.api import event_study, fdid, load, panel_did, synthetic_did
from fdid.core.errors import (
    DataWarning,
    FDIDError,
    FDIDWarning,
    InferenceWarning,
    NotAvailableError,
    NotEstimableError,
    OverlapWarning,
)
from fdid.frame.distribution import distribution_curves
from fdid.io.files import read_table
from fdid.readings.daily import daily_curves
from fdid.readings.matching import match_days
from fdid.readings.scattered import reconstruct_curves
from fdid.results.along import AlongResults
from fdid.results.compare import ComparisonResults, compare
from fdid.results.curve import FDIDResults
from fdid.results.curve_set import CurveSet
from fdid.results.event_study import EventStudyResults
from fdid.results.panel import PanelResults
from fdid.results.placebos import PlaceboResults
from fdid.results.sensitivity import HonestLimits, Sensitivity
from fdid.results.synthetic import SyntheticResults
from fdid.results.within_day import WithinDayResults
from fdid.simulation.monte_carlo import monte_carlo
from fdid.simulation.results import MonteCarloResults
from fdid.simulation.worlds import simulate
from fdid.studies.backtest import BacktestResults
from fdid.studies.placebos import placebo
from fdid.studies.study import Study
from fdid.studies.sweeps import sweep

__all__ = [
    "AlongResults",
    "BacktestResults",
    "ComparisonResults",
    "CurveSet",
    "DataWarning",
    "EventStudyResults",
    "FDIDError",
    "FDIDResults",
    "FDIDWarning",
    "HonestLimits",
    "InferenceWarning",
    "MonteCarloResults",
    "NotAvailableError",
    "NotEstimableError",
    "OverlapWarning",
    "PanelResults",
    "PlaceboResults",
    "Sensitivity",
    "Study",
    "SyntheticResults",
    "WithinDayResults",
    "__version__",
    "compare",
    "daily_curves",
    "datasets",
    "distribution_curves",
    "errors",
    "event_study",
    "fdid",
    "load",
    "match_days",
    "monte_carlo",
    "panel_did",
    "placebo",
    "read_table",
    "reconstruct_curves",
    "simulate",
    "sweep",
    "synthetic_did",
]
