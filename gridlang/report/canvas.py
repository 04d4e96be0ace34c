"""What all figures share: their look, their labels and their SVG form."""

import io
import warnings
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

BLUE, RED, GREY = "#2166ac", "#b2182b", "#7d8896"
SERIES = (BLUE, "#e8680c", "#0b7a5a", "#7b3fb5", "#c2337f", "#6b7500", "#17a2b8", "#555555")
WIDTH = 10.0
_LONGEST_LABEL = 48
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "grid.color": "#e9ecf0",
    "legend.frameon": False,
    "legend.fontsize": 8,
}


class Picture(Figure):
    """A figure that a notebook shows even though pyplot has not been set up."""

    def _repr_svg_(self) -> str:
        text = io.StringIO()
        # Text stays text, which the browser sets in its own fonts: so a glyph that ours lacks is no error.
        settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "gridlang", "svg.image_inline": True}
        with matplotlib.rc_context(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            self.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        return "<svg" + text.getvalue().partition("<svg")[2]


def styled() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", _STYLE])


def panels(count: int, height: float = 2.7) -> tuple[Picture, list[Axes]]:
    """Two abreast."""
    columns, rows = min(count, 2), (count + 1) // 2
    picture = Picture(figsize=(WIDTH, height * rows), layout="constrained")
    return picture, [picture.add_subplot(rows, columns, index + 1) for index in range(count)]


def plain(label: object) -> str:
    """A user's label, in a form that matplotlib does not take for mathematics."""
    text = "".join(c if c.isprintable() else " " for c in str(label))
    return (text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…").replace("$", r"\$")


def label_ticks(axis: Any, labels: tuple[object, ...], most: int) -> None:
    """Name as many of the positions 0, 1, ... as there is room for."""
    step = -(-len(labels) // most)
    axis.set_ticks(range(0, len(labels), step), [plain(label) for label in labels[::step]])


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def legend(axes: Axes, entries: dict[str, Any]) -> None:
    """Above the plot at the right, where it hides no data."""
    axes.legend(
        list(entries.values()),
        [plain(label) for label in entries],
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=8 if sum(len(label) + 4 for label in entries) <= 42 else 4,
        borderaxespad=0,
        columnspacing=0.9,
        handlelength=1.2,
        handletextpad=0.5,
        markerscale=0.8,
    )
