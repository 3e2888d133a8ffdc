"""The effect on hourly NO2 of extending London's Ultra Low Emission Zone to the outer boroughs.

Usage: python examples/london_2023.py FOLDER, with the files that docs/studies.md describes.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

from fdid import datasets, placebo, sweep

folder = Path(sys.argv[1])
no2 = datasets.read_table(folder / "no2_hourly.csv.gz")
sites = datasets.read_table(folder / "sites.csv")
weather = datasets.read_table(folder / "weather_hourly.csv.gz")
outer, inner = (sites["site"][sites["group"] == group] for group in ("outer", "inner"))
sites["kerb"] = sites["site_type"].isin(["Roadside", "Kerbside"])

study = ("~ kerb + delta(temp) + delta(wind_speed) + delta(wind_u) + delta(wind_v)", no2, "h*")
design = {"time": "date", "sites": sites, "treated": outer, "controls": inner}
design |= {"start": "2023-08-29", "days": 364, "lag": 364}
design |= {"covariates": weather, "wind": ("wind_speed", "wind_dir")}

checks = placebo(*study, **design, false_sites=10)
print(checks.real.summary())
print(checks.real.average({"morning": (7, 10), "midday": (11, 15), "evening": (16, 19)}).round(2))
print(checks, checks.diagnostics().round(2).to_string(), sep="\n")

halves = {"first half": {"days": 182}, "second half": {"start": "2024-02-27", "days": 182}}
print(sweep(*study, **design, over=halves | {"raw": {"method": "naive"}}))
# The data begin one year before the policy, so a false date needs a shorter lag.
print(placebo(*study, **design | {"days": 182, "lag": 182}, dates=["2023-02-28"]))
checks.plot().set_ylabel("Effect on NO2 (µg/m³)")
plt.show()
