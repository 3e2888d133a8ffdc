from fdid import datasets, fdid

# Pedestrians by hour at 17 cameras: around Auckland's 2021 lockdown, and in the same weeks of 2019.
# The band allows for differences between cameras, but not between the years: see lesson 7.
data = datasets.load_lockdown()
res = fdid("~ 1", data, curve_cols="h*", group="lockdown", id="id", cluster="site")
print(res.summary())
res.plot().figure.savefig("effect.png")
