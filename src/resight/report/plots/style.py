"""One look for every figure: its colours, its ticks and its intervals."""

from collections.abc import Sequence
from itertools import cycle, islice, product
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

# Okabe and Ito's colours, ordered so that neighbours differ in grey too. Markers and dashes repeat
# the message.
COLOURS = ["#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#009E73", "#CC79A7"]
MARKERS, DASHES = "osD^vPX", ["-", "--", ":", "-."]
BLUE, PALE_BLUE, ORANGE, GREY = COLOURS[0], COLOURS[3], COLOURS[1], "#666666"
_LETTER, _LINE = 0.075, 0.15  # inches, in a tick's label


class Look(NamedTuple):
    """How one series is told from the others."""

    colour: str
    marker: str
    dashes: str


def looks(count: int) -> list[Look]:
    """A look for each of `count` series."""
    each = range(len(COLOURS))
    distinct = (
        Look(COLOURS[k], MARKERS[(k + turn) % len(MARKERS)], DASHES[(k + turn) % len(DASHES)])
        for turn, k in product(each, each)
    )
    return list(islice(cycle(distinct), count))


def line(axes: Axes, x: ArrayLike, y: ArrayLike, look: Look, size: float | None = None) -> Line2D:
    """Join some points, with markers of this `size`."""
    return axes.plot(
        x, y, color=look.colour, marker=look.marker, linestyle=look.dashes, markersize=size
    )[0]


def dots(axes: Axes, x: ArrayLike, y: ArrayLike) -> Line2D:
    """Mark the values that were observed."""
    return axes.plot(x, y, "o", color="black", markersize=2.5)[0]


def bands(axes: Axes, x: ArrayLike, quantiles: np.ndarray, look: Look) -> Line2D:
    """Draw a median as a line, within its 50% and 95% intervals. `quantiles` is (5, points)."""
    lowest, low, middle, high, highest = quantiles
    axes.fill_between(x, lowest, highest, color=look.colour, alpha=0.15, linewidth=0)
    axes.fill_between(x, low, high, color=look.colour, alpha=0.25, linewidth=0)
    return line(axes, x, middle, look._replace(marker=""))


def bars(axes: Axes, x: ArrayLike, quantiles: np.ndarray, look: Look) -> Line2D:
    """Draw medians as points, on bars for their 50% and 95% intervals. `quantiles` is (5, points).

    The thin bar passes over the point, so that even a very short one shows.
    """
    lowest, low, middle, high, highest = quantiles
    axes.vlines(x, lowest, highest, color=look.colour, linewidth=0.7, zorder=3)
    axes.vlines(x, low, high, color=look.colour, linewidth=2.2)
    points = line(axes, x, middle, look._replace(dashes=""), size=3.2)
    points.set(markerfacecolor="white", clip_on=False)
    return points


def level_bars(axes: Axes, y: ArrayLike, quantiles: np.ndarray) -> None:
    """The same along the horizontal axis, for one series."""
    lowest, low, middle, high, highest = quantiles
    axes.hlines(y, lowest, highest, color=BLUE, linewidth=0.7)
    axes.plot(
        np.append(lowest, highest),
        np.tile(y, 2),
        "|",
        color=BLUE,
        markersize=5.5,
        markeredgewidth=0.7,
    )
    axes.hlines(y, low, high, color=BLUE, linewidth=2.2)
    axes.plot(middle, y, "o", color=BLUE, markerfacecolor="white")


def label_ticks(
    axes: Axes, places: Sequence[float], labels: Sequence[str], axis: Literal["x", "y"] = "x"
) -> None:
    """Label categories, turning and then thinning them to fit."""
    figure, box = axes.get_figure(root=True), axes.get_position()
    assert figure is not None
    room = box.width * figure.get_figwidth() if axis == "x" else box.height * figure.get_figheight()
    every = int(np.ceil(len(labels) * _LINE / room))
    if axis == "y":
        axes.set_yticks(places[::every], labels[::every])
    elif _LETTER * len(labels) * (max(map(len, labels), default=0) + 1.5) > room:
        axes.set_xticks(
            places[::every], labels[::every], rotation=45, ha="right", rotation_mode="anchor"
        )
    else:
        axes.set_xticks(places, labels)


def whole_numbers(axes: Axes, most: int | Literal["auto"] = "auto") -> None:
    """Put the horizontal ticks at whole numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))


def without_scale(axes: Axes) -> None:
    """Remove the vertical axis of a density, whose heights mean nothing by themselves."""
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
