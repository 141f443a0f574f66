"""One look for every figure. It is applied only while drawing, so the user's own settings stay as they were."""

import io
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle, islice, product
from typing import Any

import matplotlib as mpl
import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from resight.data.tables import Tables
from resight.errors import InputError

# Okabe and Ito's colours, ordered so that neighbours differ in grey too. Markers and dashes repeat the message.
COLOURS = ["#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#009E73", "#CC79A7"]
MARKERS, DASHES = "osD^vPX", ["-", "--", ":", "-."]
GREY = "#666666"
COLUMN, PAGE = 3.5, 7.1  # inches
MOST_PANELS = 24
_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "figure.labelsize": 7,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "text.parse_math": False,  # users' names are text, whatever they hold
}

type Where = Axes | Sequence[Axes] | np.ndarray | None  # the user's axes, one for each panel; or a new figure


class TooManyPanels(InputError):
    pass


class Figure(matplotlib.figure.Figure):
    """Shows itself in a notebook, without joining pyplot's list of open figures."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


def looks(count: int) -> list[dict[str, Any]]:
    styles = (
        {"color": COLOURS[k], "marker": MARKERS[(k + turn) % 7], "linestyle": DASHES[(k + turn) % 4]}
        for turn, k in product(range(7), range(7))
    )
    return list(islice(cycle(styles), count))


class Canvas:
    """The panels of one figure, new or given, with a shared legend and a footnote."""

    def __init__(self, ax: Any, count: int, wide: bool, across: int, height: float, **share: Any) -> None:
        if count > MOST_PANELS:
            raise TooManyPanels(
                f"That would take {count} panels. Give values for some variables, as in state='breeder'."
            )
        self.own = ax is None
        if self.own:
            columns = min(count, across)
            rows = -(-count // columns)
            self.figure: Any = Figure(
                (PAGE if wide or columns > 1 else COLUMN, 0.7 + height * rows), dpi=200, layout="constrained"
            )
            grid = self.figure.subplots(rows, columns, squeeze=False, **share).ravel()
            for spare in grid[count:]:
                spare.remove()
            self.axes: list[Axes] = list(grid[:count])
        else:
            self.axes = list(np.ravel(ax))
            if len(self.axes) != count:
                raise InputError(f"This figure has {count} panel(s), but ax holds {len(self.axes)}.")
            self.figure = self.axes[0].get_figure(root=True)

    def legend(self, entries: dict[str, Any]) -> None:
        if not entries:
            return
        handles, labels = list(entries.values()), list(entries)
        if self.own:
            across = max(1, int(self.figure.get_figwidth() * 15 // (max(map(len, labels)) + 7)))
            self.figure.legend(handles, labels, loc="outside upper left", ncols=across)
        else:
            self.axes[0].legend(handles, labels)

    def finish(self, simulated: bool, *notes: str) -> Any:
        if self.own:
            note = " ".join([*filter(None, notes), *["Simulated data."] * simulated])
            self.figure.supxlabel(
                textwrap.fill(note, int(self.figure.get_figwidth() * 17.5)), x=0.01, ha="left", color=GREY
            )
        elif simulated:
            self.axes[0].set_title("Simulated data", loc="right", color=GREY)
        return self.figure


@contextmanager
def canvas(
    ax: Any = None, count: int = 1, *, wide: bool = False, across: int = 2, height: float = 2.0, **share: Any
) -> Iterator[Canvas]:
    with mpl.style.context(["default", _SETTINGS]):
        yield Canvas(ax, count, wide, across, height, **share)


def words(name: object) -> str:
    """A rate or variable as a person would write it."""
    own = {
        "to_tags": "Tags left",
        "tags": "Tags borne",
        "to_state": "Next state",
        "since_marking": "Seasons since marking",
        "m_array": "M-array",
    }
    text = own.get(str(name), str(name))
    return text.replace("_", " ").capitalize() if text.replace("_", "").isalpha() and text.islower() else text


def season_name(study: Tables, season: int, interval: bool = False) -> str:
    if not interval:
        return f"{season - 1}/{season % 100:02}" if study.spans_new_year else str(season)
    if study.spans_new_year:
        return f"{(season - 1) % 100:02}/{season % 100:02}–{season % 100:02}/{(season + 1) % 100:02}"
    return f"{season}–{(season + 1) % 100:02}" if season > 1000 else f"{season}–{season + 1}"


def label_ticks(ax: Axes, places: Sequence[float], labels: Sequence[str], axis: str = "x") -> None:
    """Label categories, turning and then thinning them to fit."""
    figure: Any = ax.get_figure(root=True)
    box = ax.get_position()
    inches = box.width * figure.get_figwidth() if axis == "x" else box.height * figure.get_figheight()
    turn = axis == "x" and 0.075 * len(labels) * (max(map(len, labels), default=0) + 1.5) > inches
    every = int(np.ceil(len(labels) * 0.15 / inches)) if turn or axis == "y" else 1
    more: Any = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if turn else {}
    getattr(ax, f"{axis}axis").set_ticks(list(places)[::every], list(labels)[::every], **more)


def whole_numbers(ax: Axes, most: Any = "auto") -> None:
    ax.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))


def intervals(ax: Any, x: np.ndarray, q: np.ndarray, look: dict[str, Any], band: bool = False) -> Any:
    """Draw quantiles (2.5, 25, 50, 75, 97.5%), as bars or as bands. Returns a handle for the legend."""
    if band:
        ax.fill_between(x, q[0], q[4], color=look["color"], alpha=0.15, linewidth=0)
        ax.fill_between(x, q[1], q[3], color=look["color"], alpha=0.25, linewidth=0)
        return ax.plot(x, q[2], **look | {"marker": ""})[0]
    ax.vlines(x, q[0], q[4], color=look["color"], linewidth=0.7)
    ax.vlines(x, q[1], q[3], color=look["color"], linewidth=2.2)
    return ax.plot(x, q[2], **look | {"linestyle": ""}, markersize=3.6, markerfacecolor="white", clip_on=False)[0]
