"""Input past a stated limit is refused before its arrays are made."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import fdid

N = 12_000
RNG = np.random.default_rng(0)
UNITS = pd.DataFrame({"id": range(N), "x": RNG.normal(size=N), "y": RNG.normal(size=N)})
UNITS = UNITS.assign(treated=UNITS["id"] % 2, a=UNITS["id"] % 1_500, b=UNITS["id"] % 1_499)
STARTS = {"id": "id", "period": "t", "cohort": "start"}


def panel(n_units, n_periods, n_starts=1):
    data = pd.MultiIndex.from_product([range(n_units), range(1, n_periods + 1)], names=["id", "t"])
    data = data.to_frame(index=False).assign(y=RNG.normal(size=len(data)))
    return data.assign(start=(n_periods - data["id"]).where(data["id"] < n_starts))


CALLS = {
    "draws": lambda: fdid.fdid("y ~ x", UNITS, group="treated", n_boot=10**11),
    "factors together": lambda: fdid.fdid("y ~ C(a) + C(b)", UNITS, group="treated"),
    "computed factor": lambda: fdid.fdid("y ~ C(np.round(x, 4))", UNITS, group="treated"),
    "factor as text": lambda: fdid.fdid("y ~ I(x.astype('str'))", UNITS, group="treated"),
    "periods": lambda: fdid.event_study("y ~ 1", UNITS.assign(t=range(N), start=5), **STARTS),
    "comparisons": lambda: fdid.event_study("y ~ 1", panel(60, 500, 50), **STARTS),
    "synthetic units": lambda: fdid.synthetic_did("y ~ 1", panel(N, 4), **STARTS),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_refused_early(call):
    fdid.fdid("y ~ C(a % 3)", UNITS[:99], group="treated")  # so that imports are not counted
    tracemalloc.start()
    try:
        with pytest.raises(fdid.FDIDError, match="the limit is"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
