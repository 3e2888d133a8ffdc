from fdid import fdid, simulate

# 800 units, each with a curve before and after. x1 to x5 drive who is treated, or the trend.
data = simulate("S2", n=800)
keys = {"curve_cols": "y_*", "group": "treated", "id": "id", "period": "period"}
res = fdid("~ x1 + x2 + x3 + x4 + x5", data, **keys, method="cfdr")
print(res.summary())
res.plot().figure.savefig("effect.png")
