from fdid import fdid, simulate

# One row for each unit and period, with the curve in the columns y_0.00 to y_1.00.
# The covariates x1 to x5 drive who is treated, or how the curves change.
data = simulate("S2", n=800)
keys = {"curve_cols": "y_*", "group": "treated", "id": "id", "period": "period"}
res = fdid("~ x1 + x2 + x3 + x4 + x5", data, **keys, method="cfdr")
print(res.summary())
ax = res.plot()
ax.plot(data.attrs["grid"], data.attrs["effect"], "k:")  # the true effect
ax.figure.savefig("effect.png")
