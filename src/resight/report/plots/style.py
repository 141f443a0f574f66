"""The look of every figure: its colours, its ticks and its intervals.

Wherever a function here takes `quantiles`, they have the shape (5, points): the 2.5%, 25%, 50%, 75%
and 97.5% points.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
PALE_BLUE = "#56B4E9"
GREY = "#666666"

# Neighbours differ in grey too, and markers and dashes repeat the message.
_COLOURS = [BLUE, ORANGE, "#000000", PALE_BLUE, "#D55E00", "#009E73", "#CC79A7"]
_MARKERS = "osD^vPX"
_DASHES = ["-", "--", ":", "-."]

# The size of a tick's label, in inches.
_LETTER_WIDTH = 0.075
_LINE_HEIGHT = 0.15


class Look(NamedTuple):
    """How one series is told from the others."""

    colour: str
    marker: str
    dashes: str


def looks(count: int) -> list[Look]:
    """Return a look for each of `count` series.

    Each time that the colours start again, the markers and the dashes shift by one.
    """
    all_looks = []
    for series in range(count):
        lap, colour = divmod(series, len(_COLOURS))
        shifted = colour + lap % len(_COLOURS)
        marker = _MARKERS[shifted % len(_MARKERS)]
        dashes = _DASHES[shifted % len(_DASHES)]
        all_looks.append(Look(_COLOURS[colour], marker, dashes))
    return all_looks


def line(axes: Axes, x: ArrayLike, y: ArrayLike, look: Look, size: float | None = None) -> Line2D:
    """Join some points with a line, and give them markers of this `size`."""
    (drawn,) = axes.plot(
        x, y, color=look.colour, marker=look.marker, linestyle=look.dashes, markersize=size
    )
    return drawn


def dots(axes: Axes, x: ArrayLike, y: ArrayLike) -> Line2D:
    """Mark the values that were observed."""
    (drawn,) = axes.plot(x, y, "o", color="black", markersize=2.5)
    return drawn


def bands(axes: Axes, x: ArrayLike, quantiles: np.ndarray, look: Look) -> Line2D:
    """Draw a median as a line, within bands for its 50% and 95% intervals."""
    lower_95, lower_50, median, upper_50, upper_95 = _with_arrows(axes, x, quantiles, look.colour)
    axes.fill_between(x, lower_95, upper_95, color=look.colour, alpha=0.15, linewidth=0)
    axes.fill_between(x, lower_50, upper_50, color=look.colour, alpha=0.25, linewidth=0)
    return line(axes, x, median, look._replace(marker=""))


def bars(axes: Axes, x: ArrayLike, quantiles: np.ndarray, look: Look) -> Line2D:
    """Draw medians as points, on vertical bars for their 50% and 95% intervals.

    The thin bar passes over the point, so that even a very short one shows.
    """
    lower_95, lower_50, median, upper_50, upper_95 = _with_arrows(axes, x, quantiles, look.colour)
    axes.vlines(x, lower_95, upper_95, color=look.colour, linewidth=0.7, zorder=3)
    axes.vlines(x, lower_50, upper_50, color=look.colour, linewidth=2.2)
    points = line(axes, x, median, look._replace(dashes=""), size=3.2)
    points.set(markerfacecolor="white", clip_on=False)
    return points


def _with_arrows(
    axes: Axes, places: ArrayLike, quantiles: np.ndarray, colour: str, horizontal: bool = False
) -> np.ndarray:
    """Return quantiles with any infinite upper limit brought into view, and draw an arrow there."""
    has_no_limit = np.isposinf(quantiles[-1])
    if not has_no_limit.any():
        return quantiles
    end = 1.5 * quantiles[np.isfinite(quantiles)].max()
    open_places = np.broadcast_to(places, has_no_limit.shape)[has_no_limit]
    ends = np.full(len(open_places), end)
    if horizontal:
        axes.plot(ends, open_places, ">", color=colour, markersize=4)
    else:
        axes.plot(open_places, ends, "^", color=colour, markersize=4)
    return np.minimum(quantiles, end)


def horizontal_bars(axes: Axes, y: ArrayLike, quantiles: np.ndarray) -> None:
    """Draw one series as a forest plot: points on horizontal bars for the 50% and 95% intervals."""
    in_view = _with_arrows(axes, y, quantiles, BLUE, horizontal=True)
    lower_95, lower_50, median, upper_50, upper_95 = in_view
    axes.hlines(y, lower_95, upper_95, color=BLUE, linewidth=0.7)
    ends = np.append(lower_95, quantiles[-1])
    axes.plot(ends, np.tile(y, 2), "|", color=BLUE, markersize=5.5, markeredgewidth=0.7)
    axes.hlines(y, lower_50, upper_50, color=BLUE, linewidth=2.2)
    axes.plot(median, y, "o", color=BLUE, markerfacecolor="white")


def label_ticks(
    axes: Axes, places: Sequence[float], labels: Sequence[str], axis: Literal["x", "y"] = "x"
) -> None:
    """Label the categories on an axis, slanting the labels and then thinning them to fit."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    box = axes.get_position()
    if axis == "x":
        inches = box.width * figure.get_figwidth()
    else:
        inches = box.height * figure.get_figheight()
    stride = math.ceil(len(labels) * _LINE_HEIGHT / inches)
    longest = max(map(len, labels), default=0)
    width_if_level = _LETTER_WIDTH * len(labels) * (longest + 1.5)

    if axis == "y":
        axes.set_yticks(places[::stride], labels[::stride])
    elif width_if_level > inches:
        axes.set_xticks(
            places[::stride], labels[::stride], rotation=45, ha="right", rotation_mode="anchor"
        )
    else:
        axes.set_xticks(places, labels)


def integer_ticks(axes: Axes, max_intervals: int | Literal["auto"] = "auto") -> None:
    """Put the horizontal ticks at whole numbers."""
    locator = MaxNLocator(max_intervals, integer=True, steps=[1, 2, 5, 10])
    axes.xaxis.set_major_locator(locator)


def hide_y_axis(axes: Axes) -> None:
    """Remove the vertical axis of a density, whose heights mean nothing by themselves."""
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
