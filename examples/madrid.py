"""Madrid Central and hourly NO2. Prepare the data as in docs/studies.md."""

import fdid

columns = {"site": "station", "time": "date"}
study = fdid.Study("no2_hourly.csv.gz", "h*", treated=[35], start="2018-11-30", days=364, **columns)
print(study.backtest(), study.fit().over_time("quarter").average(percent=True), sep="\n")
study.report("madrid.html", title="Madrid Central and NO2")
