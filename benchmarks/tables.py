"""Print a benchmark's whole table, and put its main figures in their place in the docs."""

import io
import re
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def duration(value):
    return f"{1000 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def markdown(frame):
    def line(cells):
        return "| " + " | ".join(map(str, cells)) + " |"

    alignment = [
        "--:" if re.match(r"[-−]?[\d.,]+(×|$| .{0,12}$)", str(cell)) else "---"
        for cell in frame.iloc[0]
    ]
    return "\n".join([line(frame.columns), line(alignment), *map(line, frame.to_numpy())])


def rewrite(page, marker, text):
    """Replace what stands between `<!-- marker -->` and the next `<!-- end -->`."""
    path = DOCS / page
    head, start, rest = path.read_text(encoding="utf-8").partition(f"<!-- {marker} -->")
    if not start:
        sys.exit(f"{path} has no place for {marker!r}")
    path.write_text(f"{head}{start}\n\n{text}\n\n{rest[rest.index('<!-- end -->') :]}", "utf-8")


def save_figure(figure, name):
    """Into the docs, with few enough colours to keep it small."""
    from PIL import Image

    figure.savefig(image := io.BytesIO(), format="png", dpi=100)
    few_colours = Image.open(image).convert("RGB").quantize(256, dither=0)
    few_colours.save(DOCS / "figures" / f"{name}.png", optimize=True)


def coverage_and_width(frame):
    return frame[
        [frame.columns[0], *(["n"] if "n" in frame else []), "Band coverage", "Band width"]
    ]


def by_size(frame):
    table = frame.pivot(index="World", columns="n", values=["Band coverage", "Band width"])
    names = [f"{name[5:].capitalize()}, n = {n}" for name, n in table]
    return table.set_axis(names, axis=1).reset_index()


def bands_only(frame):
    return frame[frame["Interval"].str.contains("band|smoothness, at")].iloc[:, [0, 1, 2, 4, 5]]


def by_treated(frame):
    cells = frame.pivot(index="World", columns="Treated", values="Default")
    table = cells.rename(columns="{} treated".format)
    other = frame.drop_duplicates("World", keep="last").set_index("World").iloc[:, -1]
    return table.assign(**{"Imputation, 200": other}).loc[other.index].reset_index()


# By marker: the part of the table that the docs show, if not all of it.
SHOWN = {
    "default": by_size,
    **dict.fromkeys(["spline", "forest", "clusters", "other"], coverage_and_width),
    "other placebo dates": lambda frame: frame.iloc[-1:, 2:],
    "intervals": bands_only,
    "coverage": by_treated,
    "honest": lambda frame: frame[frame["Event times"] == "0 to 2"].drop(columns="Event times"),
    "quantiles": lambda frame: frame[frame["Units a period"] != "2,000"],
    "few sites": lambda frame: coverage_and_width(frame[~frame.iloc[:, 0].str.contains("waves")]),
    "designs": lambda frame: frame.drop(columns="Replications"),
    "factors": lambda frame: frame[frame["Treated"].astype(int) != 3],
}


HEADINGS = {"World": "Process", "Worlds": "Processes", "False findings": "Type I errors"}
HEADINGS |= {"Detectable": "Detectable effect"}


def shown(marker, frame):
    """Without the Monte Carlo errors of shares, which follow from the number of replications."""
    frame = frame.replace(r"(?<=\.\d{3}) ± .*", "", regex=True)
    return SHOWN.get(marker, lambda whole: whole)(frame).rename(columns=HEADINGS)


def publish(page, marker, frame):
    print(f"\n{marker}\n{markdown(frame)}", flush=True)
    rewrite(page, marker, markdown(shown(marker, frame)))


def run(parts, names):
    """Run the named parts of a benchmark, or all of them."""
    if unknown := set(names) - set(parts):
        sys.exit(f"Unknown part {sorted(unknown)}; choose from {list(parts)}")
    for name in names or parts:
        parts[name]()
