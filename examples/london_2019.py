"""The launch of London's Ultra Low Emission Zone: daily NO2 at nine sites, hourly at five.

Usage: python examples/london_2019.py FOLDER, with the files that docs/studies.md describes.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

from fdid import datasets, placebo, sweep

folder = Path(sys.argv[1])
daily = datasets.read_table(folder / "laqn_daily.csv.gz")
hourly = datasets.read_table(folder / "aurn_hourly.csv.gz")
role = datasets.read_table(folder / "sites.csv").groupby("paper_role")["site"].agg(list)

timing = {"time": "date", "start": "2019-04-08", "days": 84, "lag": 84}
nine = {"treated": role["treated"], "controls": role["control"]}
five = {"treated": ["MY1", "CLL2"], "hour": "hour", "recorded_tz": "UTC", "tz": "Europe/London"}
five |= {"covariates": ["air_temp", "ws", "wd"], "wind": ("ws", "wd")}
weather = "~ delta(air_temp) + delta(ws) + delta(wind_u) + delta(wind_v) + weekend"
halves = {"first 6 weeks": {"days": 42}, "last 6 weeks": {"start": "2019-05-20", "days": 42}}
raw = {"raw": {"method": "naive"}, "raw, 2018-04-09": {"method": "naive", "start": "2018-04-09"}}

for study, sites in [(("~ weekend", daily, "no2"), nine), ((weather, hourly, "no2"), five)]:
    dates = ["2018-04-09", "2018-10-08", "2019-01-14"]
    checks = placebo(*study, **timing, **sites, dates=dates, false_sites=10)
    print(checks.real.summary())
    print(checks, checks.diagnostics().round(2).to_string(), sep="\n")
    print(sweep(*study, **timing, **sites, over=halves | raw))
    checks.plot()
print(checks.real.average({"morning": (7, 10), "midday": (11, 15), "evening": (16, 19)}).round(2))
plt.show()
