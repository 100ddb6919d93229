"""Member F1 against planted density, one panel for each size of group."""

from pathlib import Path

import matplotlib.pyplot as plt

from benchmarks.accuracy.planted import SWEPT_DENSITIES, SWEPT_SIZES, mean
from benchmarks.accuracy.windows import Shape

_STYLES = {
    "confirmed": {"color": "#0072b2", "marker": "o", "linewidth": 2.4, "zorder": 5},
    "confirmed, k = 8,192": {"color": "#56b4e9", "marker": "o", "linestyle": "--", "zorder": 4},
    "giant": {"color": "#777777", "marker": "x"},
    "Greedy++": {"color": "#e69f00", "marker": "s"},
    "Fraudar": {"color": "#cc79a7", "marker": "^"},
}


def draw(sweep: dict, path: Path) -> None:
    """`sweep` maps each Shape to its scores by method."""
    figure, panels = plt.subplots(1, len(SWEPT_SIZES), figsize=(11, 3.3), sharey=True, layout="constrained")
    for panel, (sources, targets) in zip(panels, SWEPT_SIZES, strict=True):
        for name, style in _STYLES.items():
            scores = [mean(sweep[Shape(sources, targets, d)][name], "f1") for d in SWEPT_DENSITIES]
            panel.plot(SWEPT_DENSITIES, scores, label=name, markersize=5, **style)
        title = f"Farm of {sources} × {targets}" if targets else f"Ring of {sources}"
        panel.set(title=title, xlabel="planted density", xticks=SWEPT_DENSITIES, ylim=(-0.04, 1.04))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", alpha=0.3)
    panels[0].set_ylabel("mean member F1")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)
