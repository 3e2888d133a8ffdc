"""The figures of docs/coverage.md, from the tables of docs/measurements.md.

Usage: python benchmarks/plot_coverage.py
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from published import PAPER
from tables import DOCS, save_figure

SIZES = [200, 400, 800]


def table(marker):
    page = (DOCS / "measurements.md").read_text(encoding="utf-8")
    lines = page.partition(f"<!-- {marker} -->")[2].partition("<!-- end -->")[0].strip()
    header, _, *rows = ([c.strip() for c in line.split("|")[1:-1]] for line in lines.splitlines())
    return pd.DataFrame(rows, columns=header)


def percents(cells, position=0):
    return cells.str.findall(r"[\d.]+(?=%)").str[position].astype(float)


def simulations():
    ours = table("default").set_index("Process")
    theirs = PAPER.query("method == 'cfdr'").pivot(index="scenario", columns="n")["band_cover"]
    figure, axes = plt.subplots(1, 6, figsize=(9, 3.2), sharey=True, layout="constrained")
    for ax, name in zip(axes, theirs.index, strict=True):
        ax.axhline(95, color="black", linewidth=0.7)
        default = [100 * float(ours.loc[name, f"Coverage, n = {n}"]) for n in SIZES]
        ax.plot(default, "o-", label="The default, measured here")
        ax.plot(100 * theirs.loc[name, SIZES].to_numpy(), "s--", label="cfdr, as the paper reports")
        ax.set(title=name, xticks=range(3), xticklabels=SIZES, xlim=(-0.4, 2.4))
    axes[0].set(ylabel="Coverage of the 95% band (%)", ylim=(-4, 104))
    figure.supxlabel("Units", fontsize="medium")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    save_figure(figure, "coverage_simulations")


def dots(ax, labels, series, title, target=None):
    places = np.arange(len(labels))
    for (name, values), marker in zip(series.items(), "os", strict=False):
        ax.plot(values, places, marker, label=name, fillstyle="full" if marker == "o" else "none")
    if target:
        ax.axvline(target, color="black", linewidth=0.7)
    ax.set(yticks=places, yticklabels=labels, ylim=(len(labels) - 0.5, -0.5), xlabel=title)
    ax.grid(axis="y", alpha=0.3)


def clustering():
    rows = table("placebo dates").iloc[:-1]
    figure, ax = plt.subplots(figsize=(7, 3.3), layout="constrained")
    series = {name: percents(rows[name]) for name in ("By site and week", "By site")}
    labels = rows["Treated"] + " (" + rows["Days/lag"] + ")"
    dots(ax, labels, series, "Type I error rate (%)", 5)
    figure.legend(loc="outside upper center", ncols=2)
    save_figure(figure, "coverage_clustering")


def studies():
    rows = pd.concat([table(marker).iloc[:-1] for marker in ("history", "other history")])
    labels = rows["Treated"] + " (" + rows["Days"] + " days)"
    figure, axes = plt.subplots(1, 2, figsize=(9, 4.8), sharey=True, layout="constrained")
    fits = {"Study": "`Study`", "Without calibration": "Not calibrated"}
    errors, power = ({k: percents(rows[v], part) for k, v in fits.items()} for part in (0, 1))
    dots(axes[0], labels, errors, "Type I error rate (%)", 5)
    dots(axes[1], labels, power, "Power against a 10% cut (%)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    save_figure(figure, "coverage_studies")


if __name__ == "__main__":
    simulations()
    clustering()
    studies()
