"""An experiment's figure: panels of curves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

from numpy.typing import ArrayLike

# Okabe and Ito's colours, each with a dash of its own, since curves often lie on one another.
_STYLES = (("#0072b2", "-"), ("#d55e00", "--"), ("#009e73", "-."), ("#000000", ":"))


@dataclass(frozen=True)
class Panel:
    """Named curves, each a pair of x and y values."""

    title: str
    x_label: str
    y_label: str
    curves: Mapping[str, tuple[ArrayLike, ArrayLike]]
    x_scale: str = "linear"
    y_scale: str = "linear"
    steps: bool = False


def draw(panels: Sequence[Panel], path: Path) -> None:
    """Save the panels as one picture, three to a row."""
    from matplotlib.figure import Figure

    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(4.8 * columns, 3.6 * rows), layout="constrained")
    for place, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, place)
        joint = "steps-post" if panel.steps else "default"
        for (name, (x, y)), (colour, dash) in zip(panel.curves.items(), cycle(_STYLES)):
            axes.plot(x, y, label=name, color=colour, linestyle=dash, drawstyle=joint)
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set(xscale=panel.x_scale, yscale=panel.y_scale)
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=110)
