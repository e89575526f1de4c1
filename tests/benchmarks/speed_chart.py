"""Time and memory over the size of the site, as an SVG."""

import matplotlib
from matplotlib.figure import Figure

BLUE, GREY = "#4a86cf", "#8794a6"


def draw(runs, path):
    """`runs` are by label. One that was stopped is hatched, and its figures are those it had reached."""
    figure = Figure(figsize=(9, 0.5 * len(runs) + 1.1), layout="constrained")
    panels = (("seconds", "Time for a whole plan (s)", 120, ".0f"), ("gb", "Peak memory (GB)", 4, ".2f"))
    for axes, (name, title, target, digits) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        stopped = ["failure" in run for run in runs.values()]
        bars = axes.barh(list(runs), [run[name] for run in runs.values()], 0.6, color=BLUE, edgecolor="white")
        labels = [f"{run[name]:{digits}}{', unfinished' * ('failure' in run)}" for run in runs.values()]
        axes.bar_label(bars, labels, padding=3, bbox={"color": "white", "pad": 0})
        for bar, unfinished in zip(bars, stopped, strict=True):
            bar.set_hatch("//" * unfinished)
        axes.axvline(target, color=GREY, linestyle="--", linewidth=1, zorder=0)
        axes.set_title(title, loc="left", fontsize=11)
        axes.set_xlabel(f"Dashed: the target for 533 buses, {target}", color=GREY)
        axes.set_xlim(0, 1.4 * max(target, *(run[name] for run in runs.values())))
        axes.set_ylim(len(runs) - 0.5, -0.5)
        axes.spines[["top", "right"]].set_visible(False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "daybreak"}):
        figure.savefig(path, metadata={"Date": None})
