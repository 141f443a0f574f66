"""The panels of a figure, its legend and footnote, and the record of the numbers that it shows.

Our style holds only while a figure is drawn, so the user's own settings stay as they were.
"""

import io
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import cast

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure

from resight.errors import InputError
from resight.report.plots.style import GREY

# The widths of a figure in a journal, in inches.
COLUMN_WIDTH = 3.5
PAGE_WIDTH = 7.1
MAX_PANELS = 24

_FRAME_HEIGHT = 0.7  # inches, for the legend and the footnote
_LEGEND_LETTERS_PER_INCH = 15
_LEGEND_HANDLE_LETTERS = 7  # the width of an entry's symbol and its spacing
_FOOTNOTE_LETTERS_PER_INCH = 17.5

_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    # Without this, each drawing measures every tick again, to keep titles clear of them.
    "axes.titley": 1.0,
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

_QUANTILE_COLUMNS = ("lower_95", "lower_50", "estimate", "upper_50", "upper_95")

type Columns = Mapping[str, object]  # of a table: each has a value for every row, or one for all
# Where to draw: on the user's axes, of which there must be one for each panel, or in a new figure.
type Where = Axes | Sequence[Axes] | np.ndarray | None


class Undrawable(InputError):
    """A figure would be empty, or too crowded to read."""


class RecordedFigure(Figure):
    """A figure that keeps the `numbers` that it shows.

    It shows itself in a notebook without joining pyplot's open figures.
    """

    numbers: Sequence[Columns] = ()

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


@dataclass(frozen=True)
class Canvas:
    """A figure that is being drawn, with the `axes` of its panels. It `is_ours`, or the user's."""

    figure: Figure
    axes: list[Axes]
    is_ours: bool
    _recorded: list[Columns] = field(default_factory=list)

    def record(self, columns: Columns, quantiles: np.ndarray | None = None) -> None:
        """Note some rows of the numbers that are drawn.

        Any `quantiles` (5, rows) become five more columns. A user's variable that has the name of
        one of those gets the prefix `own_`.
        """
        limits = {}
        if quantiles is not None:
            limits = dict(zip(_QUANTILE_COLUMNS, quantiles, strict=True))
        renamed = {}
        for name, values in columns.items():
            renamed[f"own_{name}" if name in limits else name] = values
        self._recorded.append(renamed | limits)

    def legend(self, entries: Mapping[str, Artist | Container]) -> None:
        """Add one legend for all the panels, from its entries by label."""
        if not entries:
            return
        labels = list(entries)
        # A legend takes containers too, although its type does not say so.
        handles = cast(list[Artist], list(entries.values()))
        if not self.is_ours:
            self.axes[0].legend(handles, labels)
            return
        room = self.figure.get_figwidth() * _LEGEND_LETTERS_PER_INCH
        entry_width = max(map(len, labels)) + _LEGEND_HANDLE_LETTERS
        columns = max(1, int(room // entry_width))
        self.figure.legend(handles, labels, loc="outside upper left", ncols=columns)

    def finish(self, simulated: bool, *notes: str) -> Figure:
        """Add the footnote, and return the figure. Simulated data are called so on any axes."""
        if not self.is_ours:
            if simulated:
                self.axes[0].set_title("Simulated data", loc="right", color=GREY)
            return self.figure

        numbers = self._recorded
        if simulated:
            numbers = [{**columns, "data": "simulated"} for columns in numbers]
            notes = (*notes, "Simulated data.")
        cast(RecordedFigure, self.figure).numbers = numbers
        line_length = int(self.figure.get_figwidth() * _FOOTNOTE_LETTERS_PER_INCH)
        footnote = textwrap.fill(" ".join(notes), line_length)
        self.figure.supxlabel(footnote, x=0.01, ha="left", color=GREY)
        return self.figure


@contextmanager
def panels(
    ax: Where,
    count: int = 1,
    *,
    wide: bool = False,
    across: int = 2,
    height: float = 2.0,
    sharex: bool = False,
    sharey: bool = False,
    height_ratios: Sequence[float] | None = None,
) -> Iterator[Canvas]:
    """Give a canvas with `count` panels, and apply our style while the block draws on it.

    Parameters
    ----------
    ax : Axes, sequence of Axes or None
        The user's axes. If there are none, a new figure is made, and the options below apply.
    count : int
    wide : bool
        Whether even one column of panels takes the width of a page.
    across : int
        The most panels in a row.
    height : float
        The mean height of a row, in inches.
    sharex, sharey, height_ratios
        As Matplotlib's `subplots` takes them.
    """
    if count > MAX_PANELS:
        raise Undrawable(
            f"That would take {count} panels. Give values for some variables, as in "
            "state='breeder'."
        )
    with matplotlib.style.context(["default", _STYLE]):
        if ax is not None:
            yield _users_canvas(ax, count)
            return
        columns = min(count, across)
        rows = math.ceil(count / columns)
        width = PAGE_WIDTH if wide or columns > 1 else COLUMN_WIDTH
        figure = RecordedFigure(
            figsize=(width, _FRAME_HEIGHT + height * rows), dpi=200, layout="constrained"
        )
        grid = figure.subplots(
            rows, columns, squeeze=False, sharex=sharex, sharey=sharey, height_ratios=height_ratios
        )
        all_axes = list(grid.ravel())
        for spare in all_axes[count:]:
            spare.remove()
        for axes in all_axes[:count]:
            # To measure a spine, Matplotlib would work out all of its ticks again.
            axes.spines[:].set_in_layout(False)
        yield Canvas(figure, all_axes[:count], is_ours=True)


def _users_canvas(ax: Where, count: int) -> Canvas:
    """Return a canvas on the user's axes, of which there must be `count`."""
    axes = list(np.array(ax, dtype=object).ravel())
    if len(axes) != count:
        raise InputError(f"This figure has {count} panel(s), but ax holds {len(axes)}.")
    return Canvas(axes[0].get_figure(root=True), axes, is_ours=False)
