"""Draw the README's picture from the demo.

python scripts/demo_picture.py docs/demo.png
"""

import sys

from matplotlib.figure import Figure

import bgsub
from bgsub.outputs import pictures

PANELS = {
    "input": pictures.draw_input,
    "background": lambda frame: frame.background_sketch,
    "foreground": pictures.draw_foreground,
    "mask": pictures.draw_mask,
}

if __name__ == "__main__":
    busiest = max(bgsub.separate("demo"), key=lambda frame: frame.mask.sum())
    figure = Figure((12, 2.6), layout="constrained")
    for axes, (title, draw) in zip(figure.subplots(1, 4), PANELS.items(), strict=True):
        axes.imshow(draw(busiest), cmap="gray")
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(sys.argv[1], dpi=80)
