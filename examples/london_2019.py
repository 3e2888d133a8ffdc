"""The launch of London's zone and daily NO2. Prepare the data as in docs/studies.md."""

import fdid

sites = fdid.datasets.read_table("sites.csv").groupby("zone_2019")["site"].agg(list)
groups = {"treated": sites["inside"], "controls": sites["outside"]}
study = fdid.Study("laqn_daily.csv.gz", "no2", time="date", start="2019-04-08", days=84, **groups)
print(study.backtest(), study.fit().over_time("month").average(percent=True), sep="\n")
study.report("london_2019.html", title="The Ultra Low Emission Zone and NO2")
