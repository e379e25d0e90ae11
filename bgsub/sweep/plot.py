"""A sweep's plot: the F-measure of each trial."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgsub.settings.fields import flag
from bgsub.sweep.trials import Trial, as_flags, f_measure, varied_keys

_MARKERS = "os^Dv<>"  # so that lines differ in more than colour


def plot_scores(path: Path, trials: Sequence[Trial], best: Trial) -> None:
    """Draw lines along the last varied setting if every trial gives it a number, else bars."""
    heights = [f_measure(trial) or 0 for trial in trials]
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    keys = varied_keys(trials)
    if keys and all(isinstance(trial["varied"].get(keys[-1]), int | float) for trial in trials):
        _draw_lines(axes, trials, heights, keys[-1])
        axes.set_ylabel("F-measure")
    else:
        figure.set_figheight(1.2 + 0.3 * len(trials))
        axes.barh([as_flags(trial["varied"]) for trial in trials], heights)
        axes.invert_yaxis()
        axes.set_xlabel("F-measure")
    if keys:
        figure.suptitle(f"Best by the ground truth: {as_flags(best['varied'])}", fontsize="medium")
    figure.savefig(path, dpi=120)


def _draw_lines(axes: Axes, trials: Sequence[Trial], heights: Sequence[float], key: str) -> None:
    lines = defaultdict(list)
    for trial, height in zip(trials, heights, strict=True):
        others = dict(trial["varied"])
        place = others.pop(key)
        lines[as_flags(others)].append((place, height))
    for index, (label, line) in enumerate(lines.items()):
        marker = _MARKERS[index % len(_MARKERS)]
        axes.plot(*zip(*sorted(line), strict=True), marker=marker, label=label)
    places = [trial["varied"][key] for trial in trials]
    if 0 < 20 * min(places) <= max(places):
        axes.set_xscale("log")
    axes.set_xlabel(flag(key))
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    if len(lines) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
