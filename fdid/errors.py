"""The errors and warnings, under the module name that warning filters may spell out."""

from fdid.core.errors import (
    DataWarning,
    FDIDError,
    FDIDWarning,
    InferenceWarning,
    NotAvailableError,
    NotEstimableError,
    OverlapWarning,
)

__all__ = [
    "DataWarning",
    "FDIDError",
    "FDIDWarning",
    "InferenceWarning",
    "NotAvailableError",
    "NotEstimableError",
    "OverlapWarning",
]
