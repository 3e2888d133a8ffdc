"""New York's congestion toll and hourly PM2.5. Prepare the data as in docs/studies.md."""

import fdid

zone = ["Broadway/35th St", "Midtown-DOT", "FDR"]
zone += ["Manhattan Bridge", "Williamsburg Bridge", "Queensboro Bridge"]
clock = {"time": "time_utc", "recorded_tz": "UTC", "tz": "America/New_York"}
study = fdid.Study("pm25_hourly.csv.gz", "pm25", treated=zone, start="2025-01-05", **clock)
print(study.backtest(), study.fit().over_time("quarter").average(percent=True), sep="\n")
study.report("new_york.html", title="The congestion toll and PM2.5")
