"""The expansion of London's zone and hourly NO2. Prepare the data as in docs/studies.md."""

import fdid

sites = fdid.datasets.read_table("sites.csv").groupby("group")["site"].agg(list)
groups = {"treated": sites["outer"], "controls": sites["inner"]}
study = fdid.Study("no2_hourly.csv.gz", "h*", time="date", start="2023-08-29", days=84, **groups)
print(study.backtest(), study.fit().average(percent=True), sep="\n")
study.report("london_2023.html", title="The zone's expansion and NO2")
