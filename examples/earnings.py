import matplotlib.pyplot as plt

from fdid import datasets, distribution_curves, fdid

# Real earnings before and after job training, as the share of men earning at most each amount.
men = datasets.load_job_training("cps").rename(columns={"re": "earnings"})
men = distribution_curves(men, "earnings", grid=range(0, 20_001, 1_000))

formula = "~ age + educ + black + hisp + married + nodegree + re74"
res = fdid(formula, men, curve_cols="earnings_le_*", group="trained", id="id", period="year")
print(res.summary())
res.plot().figure.savefig("effect.png")
plt.show()
